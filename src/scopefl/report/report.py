"""The report on some runs: loading it, and writing its files and its page."""

import base64
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from scopefl._version import __version__
from scopefl.errors import InputError
from scopefl.report.contents import FRAMES, figures_of, tables_of
from scopefl.report.files import write_files
from scopefl.report.frames import round_rows
from scopefl.report.grouping import Grouping, Selection, group_runs, old_names
from scopefl.report.labels import differing_keys
from scopefl.report.methods import MethodRuns, describe_seeds
from scopefl.report.metrics import CLOCK, Score
from scopefl.report.paths import without_directories
from scopefl.report.runs import FinishedRun, StudyNames, find_runs
from scopefl.report.section import Section
from scopefl.report.style import COLUMN, add_fallback_fonts, remove_captions, render
from scopefl.report.tables import to_csv
from scopefl.report.versions import comparable
from scopefl.system.messages import counted, some, warn

_PAGE = "report.html"


def load_report(
    *folders: str | PathLike[str],
    baseline: str | None = None,
    target: float | None = None,
    mix_code: bool = False,
    mix_data: bool = False,
    rename: Mapping[str, str] | None = None,
    methods: Sequence[str] | None = None,
    worlds: Sequence[str] | None = None,
) -> "Report":
    """Compare the finished runs in and under some folders, and warn of each that is left out.

    Args:
        folders: those of studies, sweeps or runs. A study brings its own names, order, baseline
            and target.
        baseline: the method from which differences are shown: by default ``random`` where it was
            run, and otherwise the first.
        target: the test accuracy or R² to time the methods to, from 0 to 1: by default the highest
            whole percent that all the baseline's runs reach.
        mix_code: averages over versions of your code, of the files that its options name, and of
            the starting weights. They are otherwise kept apart.
        mix_data: averages over versions of the data, such as a fold for each seed.
        rename: new names for methods and worlds, as ``{old: new}``.
        methods: those to show, in order.
        worlds: those to show, in order.

    Returns:
        The report. Nothing has been written yet.
    """
    if target is not None and not (isinstance(target, Real) and 0 < target <= 1):
        raise InputError(
            f"the target is an accuracy or R² from 0 to 1, such as 0.72, not {target!r}"
        )
    roots = [Path(folder).expanduser() for folder in folders]
    runs, left_out, studies = find_runs(roots)
    if not runs:
        place = " or ".join(map(str, roots))
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in left_out.items())
        hint = reasons or "; give the out= of a run or a sweep"
        raise InputError(f"there is no finished run in {place}{hint}")
    runs, edits = comparable(runs, mix_code, mix_data)
    groups = group_runs(runs, Selection(rename or {}, methods, worlds))
    sections, untimed = _sections(groups, studies, baseline, target)

    left_out |= groups.repeats
    warnings = {run.name: run.warning for run in groups.shown if run.warning}
    warnings |= edits | _fault_warnings(groups.shown) | groups.splits
    warnings |= _time_warnings(groups.shown) | untimed
    for name, reason in left_out.items():
        warn(f"left out {name}: {reason}")
    for name, text in warnings.items():
        warn(f"{name}: {text}")
    return Report(sections, left_out, warnings, is_study=bool(studies))


def _sections(
    groups: Grouping, studies: Sequence[StudyNames], baseline: str | None, target: float | None
) -> tuple[list[Section], dict[str, str]]:
    """Return each world's section, and a warning for those that cannot be timed to their target."""
    if baseline is not None:
        baseline = groups.names[old_names(baseline, groups.names, "method")[0]]
    sections, warnings = [], {}
    for comparison in groups.comparisons:
        places = {run.study for runs in comparison.runs.values() for run in runs}
        own_baseline, own_target = baseline, target
        for study in [each for place, each in enumerate(studies) if place in places] or studies:
            own_baseline = own_baseline or groups.names.get(study.baseline or "")
            own_target = own_target or study.target
        sections.append(Section.of(comparison, own_baseline, own_target))
        if own_target and not sections[-1].race:
            warnings[comparison.title] = "it has runs without a clock, and so no times"
    return sections, warnings


def _fault_warnings(runs: Sequence[FinishedRun]) -> dict[str, str]:
    """Name the runs that predate each corrected result."""
    faults = {name: fault["text"] for run in runs for name, fault in run.info["faults"].items()}
    warnings = {}
    for name, text in faults.items():
        older = dict.fromkeys(run.name for run in runs if name in run.info["faults"])
        warnings[f"the correction {name}"] = (
            f"{text}. {counted(len(older), 'run')} began before it: {some(older)}. "
            "They are never averaged with later runs"
        )
    return warnings


def _time_warnings(runs: Sequence[FinishedRun]) -> dict[str, str]:
    """Name the runs that have no result at the end of their ``stop.seconds``."""
    warnings, short = {}, []
    for run in runs:
        rounds, limit = run.rounds, run.settings.get("stop.seconds")
        if not limit:
            continue
        if rounds[Score.of(rounds).in_time.column].isna().all():
            warnings[f"the time limit of {run.name}"] = (
                "no tested round ended within it, or the model diverged, "
                "so its method has no mean within the time"
            )
        elif len(rounds) == run.settings["rounds"] and rounds[CLOCK.column].max() < limit:
            short.append(run.name)
    if short:
        names = dict.fromkeys(short)
        warnings["stop.seconds"] = (
            f"{counted(len(names), 'run')} ran out of rounds before it: {some(names)}. "
            "For equal time, leave rounds= out or raise it"
        )
    return warnings


class Report:
    """The tables and figures that compare some runs. ``load_report`` makes one.

    A setting is everything about a run but its method and its seed. A study calls its settings
    worlds, and so its tables have ``setting`` as ``world`` too.

    Args:
        sections: one for each setting.
        is_study: whether a study named the runs.

    Attributes:
        runs: one row for each run.
        rounds: every run's ``rounds.csv``, with its ``world``, ``method`` and ``seed``.
        summary: each metric's mean over seeds and 95% interval, by setting and method.
        differences: the same for each pair of methods, paired by seed.
        behaviours: the same for the seats and pay of each kind of client.
        measures: the same for the contribution measures of runs with ``also_measure``.
        gains: each client's ``result``, its result ``alone`` and its ``gain``, by method and seed,
            if some runs have ``personal=all``.
        times: the geometric mean and interval of the simulated seconds to the target, if all the
            ``seeds`` have ``reached`` it, and the same for the clients' ``joules``.
        outcomes: ``{setting: sentence}``.
        left_out: ``{folder: reason}`` for unfinished, damaged and repeated runs.
        warnings: ``{folder or input: text}`` for runs that did not learn, which do count in the
            means, for code or data that changed, and for results that have been corrected since.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    behaviours: pd.DataFrame
    measures: pd.DataFrame
    gains: pd.DataFrame
    times: pd.DataFrame

    def __init__(
        self,
        sections: list[Section],
        left_out: dict[str, str],
        warnings: dict[str, str],
        is_study: bool = False,
    ) -> None:
        self._sections = {section.title: section for section in sections}
        for name, make in FRAMES.items():
            table = make(sections)
            if is_study:
                table.insert([*table.columns].index("setting"), "world", table["setting"])
            setattr(self, name, table)
        self.rounds = round_rows(sections)
        self.outcomes = {section.title: section.outcome() for section in sections}
        self.left_out = left_out
        self.warnings = warnings

    def methods(self, world: str | None = None) -> dict[str, MethodRuns]:
        """Return the runs of each method in a ``world``, which may be left out if there is one."""
        return {method.label: method for method in self._section(world).methods}

    def figure(self, name: str, setting: str | None = None, *, bare: bool = False) -> Figure:
        """Draw one of the report's figures.

        Args:
            name: that of its file, such as ``accuracy``, ``time``, ``reward``, ``latency``,
                ``differences``, ``behaviour``, or one of the runs' ``metrics``.
            setting: which world to draw, if there are several.
            bare: leaves out the title and the footnote.

        Returns:
            The figure, which you can change and save.
        """
        makers = figures_of(self._section(setting))
        if name not in makers:
            raise InputError(f"these runs have no figure {name!r}; choose from {[*makers]}")
        figure = makers[name]()
        add_fallback_fonts(figure)
        return remove_captions(figure) if bare else figure

    def write(self, folder: str | PathLike[str], *, bare: bool = False) -> Path:
        """Write the figures, the tables and the page, in place of an earlier report's.

        Args:
            folder: where to write. If a file of your own is in the way, nothing is written.
            bare: leaves the titles and footnotes out of the figures' files. The page keeps them.

        Returns:
            The page's path.
        """
        files: dict[str, str | bytes] = {
            f"{name}.csv": to_csv(getattr(self, name)) for name in FRAMES
        }
        parts = []
        for number, section in enumerate(self._sections.values(), 1):
            slug = re.sub(r"[^A-Za-z0-9]+", "-", section.title)[:80].strip("-")
            prefix = f"{number}-{slug}-" if len(self._sections) > 1 else ""
            own_files, part = _render_section(section, bare)
            files |= {prefix + name: content for name, content in own_files.items()}
            parts.append(part | {"finding": self.outcomes[section.title]})
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("scopefl.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        files[_PAGE] = templates.get_template("page.html.jinja").render(
            sections=parts,
            runs=len(self.runs),
            left_out=self.left_out,
            warnings=[(without_directories(name), text) for name, text in self.warnings.items()],
            version=__version__,
        )
        out = Path(folder).expanduser()
        write_files(out, files)
        return out / _PAGE

    def _section(self, setting: str | None) -> Section:
        chosen = [each for title, each in self._sections.items() if setting in (None, title)]
        if len(chosen) != 1:
            raise InputError(f"choose a setting from {[*self._sections]}")
        return chosen[0]


def _render_section(section: Section, bare: bool) -> tuple[dict[str, str | bytes], dict[str, Any]]:
    """Return a section's figures and LaTeX by file name, and what the page shows of it."""
    tables = tables_of(section)
    files: dict[str, str | bytes] = {f"{table.name}.tex": table.latex() for table in tables}
    images = []
    for name, draw in figures_of(section).items():
        figure = draw()
        png = render(figure, "png")
        images.append((name, base64.b64encode(png).decode(), figure.get_figwidth() > COLUMN))
        stem = re.sub(r"[^\w=+-]+", "-", name)
        files[f"{stem}.png"] = render(remove_captions(figure), "png") if bare else png
        files[f"{stem}.pdf"] = render(figure, "pdf")
    settings = list(section.settings.values())
    varied = differing_keys(settings)
    return files, {
        "title": section.heading,
        "seeds": describe_seeds(section.methods),
        "flagged": [
            label for label, runs in section.runs.items() if any(run.warning for run in runs)
        ],
        "images": images,
        "tables": tables,
        "labels": list(section.settings),
        "varied": {key: [own.get(key) for own in settings] for key in varied},
        "shared": {k: v for k, v in settings[0].items() if k not in varied and v is not None},
    }
