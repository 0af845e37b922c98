"""``scopefl run``: carry out one run or a sweep, or print its settings."""

import argparse
import textwrap
from pathlib import Path

from scopefl.config.choices import GROUPS, PLUGGABLE, choices
from scopefl.errors import InputError

_EPILOG = """\
groups (see the defaults with --cfg job):
{groups}

common keys:
  clients=50 servers=10 capacity=4 rounds=N seed=0 out=FOLDER device=auto
  dataset.path=FOLDER dataset.train_size=N scenario.fraction=0.3
  training.epochs=N executor.workers=N tracker=tensorboard

examples:
  scopefl run
  scopefl run dataset=cifar10 mechanism=ttc
  scopefl run 'scenario=[label_flip,free_riders]'
  scopefl run -m mechanism=ttc,da,ias,maaim,random seed=0,1,2 out=runs/compare
"""


def main(argv: list[str]) -> int:
    """Carry out one run or a sweep, or print its settings."""
    parser = argparse.ArgumentParser(
        prog="scopefl run",
        description="Train, match and pay for some rounds, and leave a run folder.",
        epilog=_EPILOG.format(groups=_groups()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="settings to change")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="run every combination of KEY=A,B,..."
    )
    parser.add_argument(
        "--config-dir", "-cd", type=Path, metavar="DIR", help="your own Hydra configs"
    )
    parser.add_argument(
        "--cfg",
        "-c",
        choices=("job", "hydra", "all"),
        help="print the run's settings, Hydra's or both, and stop",
    )
    parser.add_argument(
        "--show", action="store_const", const="job", dest="cfg", help="the same as --cfg job"
    )
    parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument(
        "--mix-code", action="store_true", help="add to a sweep although a plug-in has changed"
    )
    options = parser.parse_intermixed_args(argv)

    from scopefl.config.arguments import new_config
    from scopefl.config.compose import IsSweepError
    from scopefl.config.overrides import quote

    overrides = options.overrides
    if options.config_dir:
        if not options.config_dir.is_dir():
            raise InputError(f"--config-dir {options.config_dir} is not a folder")
        overrides.append(f"hydra.searchpath=[{quote(f'file://{options.config_dir.absolute()}')}]")
    if options.cfg:
        _show(overrides, options.cfg, options.multirun)
        return 0
    if options.multirun or "hydra.mode=MULTIRUN" in overrides:
        return _sweep(overrides, options.mix_code)
    try:
        config = new_config(overrides, {})
    except IsSweepError:
        return _sweep(overrides, options.mix_code)
    print(f"Preparing {config.mechanism.name} on {config.dataset.name}", flush=True)
    from scopefl.api import start_run
    from scopefl.cli.display import display

    with display() as screen:
        screen.summarise(start_run(config, screen))
    return 0


def _sweep(overrides: list[str], mix_code: bool) -> int:
    from scopefl.cli.sweep import sweep  # A single run need not wait for studies and reports.

    return sweep(overrides, mix_code)


def _groups() -> str:
    """List each group's choices, for ``--help``."""
    lines = []
    for group in GROUPS:
        names = [*choices(group)]
        if group in PLUGGABLE:
            names.append("FILE.py:FUNCTION")
        start = f"  {group:<14}"
        lines += textwrap.wrap(
            ", ".join(names), 79, initial_indent=start, subsequent_indent=" " * len(start)
        )
    return "\n".join(lines)


def _show(arguments: list[str], part: str, is_sweep: bool) -> None:
    """Print the settings of a run, or of a sweep's first run."""
    import yaml
    from omegaconf import OmegaConf

    from scopefl.cli.sweep import without_secrets
    from scopefl.config.compose import Loader, hydra_setting, to_config
    from scopefl.config.loading import check_options
    from scopefl.config.overrides import normalise
    from scopefl.config.settings import public_settings

    overrides, _ = without_secrets(normalise(arguments, sweep=is_sweep))
    composed = Loader(overrides).load(overrides)
    if part != "job":
        print(OmegaConf.to_yaml(OmegaConf.masked_copy(composed, ["hydra"])), end="")
    if part != "hydra":
        config = to_config(composed)
        check_options(config)
        settings = public_settings(config)
        settings["out"] = settings["out"] or hydra_setting(composed, "run.dir") or None
        print(yaml.safe_dump(settings, sort_keys=False), end="")
