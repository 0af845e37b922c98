"""Keeping apart the runs between which a plug-in's code or a pretrained model changed."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from scopefl.config.fingerprints import scheme
from scopefl.report.reading.finding import Found
from scopefl.system.wording import counted


def separate_versions(runs: Sequence[Found], mix: bool) -> tuple[list[Found], dict[str, str]]:
    """Return the runs, with the version as a setting where there are several, and the warnings."""
    settings, warnings = {run: dict(run.settings) for run in runs}, {}
    for plugin in dict.fromkeys(name for run in runs for name in run.code):
        versions = {run: "+".join(run.code[plugin]) for run in runs if plugin in run.code}
        counts = Counter(versions.values())
        listed = ", ".join(f"{name} in {counted(n, 'run')}" for name, n in counts.items())
        is_edited = len(counts) > len({*map(scheme, counts)})
        if is_edited and not mix:
            warnings[plugin] = (
                f"its code changed ({listed}). The versions are kept apart; "
                "--mix-code averages them"
            )
            for run, version in versions.items():
                settings[run][f"{plugin.partition('=')[0]}.fingerprint"] = version
        elif is_edited:
            warnings[plugin] = f"its code changed ({listed}), and the versions are averaged"
        elif any("+" in version for version in counts):
            warnings[plugin] = f"its code changed in the middle of a run ({listed})"
        elif len(counts) > 1:
            warnings[plugin] = (
                f"fingerprints that cannot be compared are taken to be the same code ({listed})"
            )
    return [replace(run, settings=settings[run]) for run in runs], warnings


def separate_backbones(runs: Sequence[Found], mix: bool) -> tuple[list[Found], dict[str, str]]:
    """Do the same where one pretrained model's name has stood for several sets of weights."""
    digests = defaultdict[str, set[str | None]](set)
    for run in runs:
        digests[_frozen_part(run)].add(run.backbone)
    changed = {run for run in runs if len(digests[_frozen_part(run)]) > 1}
    outcome = "averaged" if mix else "kept apart; --mix-code averages them"
    warnings = {
        f"model={run.settings['model']}": f"its weights changed, and the versions are {outcome}"
        for run in runs
        if run in changed
    }
    return [
        replace(run, settings=run.settings | {"model.fingerprint": str(run.backbone)[:8]})
        if run in changed and not mix
        else run
        for run in runs
    ], warnings


def _frozen_part(run: Found) -> str:
    """The settings that say which tensors a digest covers."""
    keys = sorted(key for key in run.settings if key.partition(".")[0] in ("model", "finetune"))
    return repr([run.settings[key] for key in keys]) if run.backbone else ""
