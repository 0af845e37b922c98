"""Keeping apart the runs from before and after a result was corrected."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from scopefl.report.reading.finding import Found
from scopefl.runfolder.corrections import CORRECTIONS
from scopefl.system.wording import counted, some


def separate_corrections(runs: Sequence[Found]) -> list[Found]:
    """Return the runs, with what each one lacks as a setting."""

    def marked(run: Found) -> Found:
        marks = defaultdict(list)
        for each, first in run.corrections.items():
            if each.group and first != 1:
                is_alone = [other.group for other in run.corrections].count(each.group) == 1
                state = "partly corrected" if first else "uncorrected"
                marks[f"{each.group}.correction"].append(state + f" ({each.name})" * (not is_alone))
        return replace(run, settings=run.settings | {k: ", ".join(v) for k, v in marks.items()})

    return [marked(run) for run in runs]


def correction_warnings(runs: Sequence[Found]) -> dict[str, str]:
    warnings = {}
    for each in CORRECTIONS:
        if older := dict.fromkeys(run.name for run in runs if run.corrections.get(each, 1) != 1):
            outcome = (
                "They are never averaged with corrected runs"
                if each.group
                else "Their settings cannot tell if it struck, so they are averaged with later runs"
            )
            warnings[f"the correction {each.name}"] = (
                f"{each.fault}. {counted(len(older), 'run')} began before it: {some(older)}. "
                f"{outcome}"
            )
    return warnings
