"""``scopefl resume``: continue a run from its last finished round."""

import argparse
from pathlib import Path


def main(argv: list[str]) -> int:
    """Continue a run, and print its result."""
    parser = argparse.ArgumentParser(
        prog="scopefl resume",
        description="Continue a run from its last finished round, to the same results as an "
        "unbroken run. This imports any Python files that the run's config.yaml names.",
    )
    parser.add_argument("folder", type=Path, metavar="RUN", help="the run folder")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="more rounds, or a new executor, device, tracker, on_round, dataset.path or "
        "connection to the chain",
    )
    parser.add_argument(
        "--mix-code",
        action="store_true",
        help="go on although your code, its files or the starting weights have changed",
    )
    options = parser.parse_intermixed_args(argv)

    from scopefl.api import resume_run
    from scopefl.cli.display import display
    from scopefl.config.arguments import resumed_config
    from scopefl.runfolder.folder import read_header

    info, stored = read_header(options.folder)
    config = resumed_config(stored, options.overrides, {}, info["given"])
    with display() as screen:
        screen.summarise(resume_run(options.folder, config, screen, options.mix_code))
    return 0
