"""The report on a sweep."""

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
from scopefl.report import tables
from scopefl.report.figures.fonts import add_fallback_fonts
from scopefl.report.figures.style import COLUMN, render, strip
from scopefl.report.methods import CLOCK, MethodRuns, Score, describe_seeds
from scopefl.report.reading.choosing import Wishes, called
from scopefl.report.reading.defaults import fill_defaults
from scopefl.report.reading.finding import Found, find_runs
from scopefl.report.reading.grouping import group_runs
from scopefl.report.reading.labels import differing_keys
from scopefl.report.reading.versions import separate_backbones, separate_versions
from scopefl.report.section import Section
from scopefl.system.wording import counted, some

_PAGE = "report.html"
_TABLES = ("runs", "summary", "differences", "behaviours", "times")
_CONTENTS = ".contents"


def load_report(
    *folders: str | PathLike[str],
    baseline: str | None = None,
    target: float | None = None,
    mix_code: bool = False,
    rename: Mapping[str, str] | None = None,
    methods: Sequence[str] | None = None,
    worlds: Sequence[str] | None = None,
) -> "Report":
    """Compare the finished runs in and under some ``folders``.

    Args:
        folders: those of studies, sweeps or runs. A study brings its own names, order, baseline
            and target.
        baseline: the method from which differences are shown: by default ``random`` where it was
            run, and otherwise the first.
        target: the test accuracy or R² to time the methods to, from 0 to 1: by default the highest
            whole percent that all the baseline's runs reach.
        mix_code: averages over versions of a plug-in's code, which are otherwise kept apart.
        rename: new names for methods and worlds, as ``{old: new}``.
        methods: those to show, in order.
        worlds: likewise.
    """
    if target is not None and not (isinstance(target, Real) and 0 < target <= 1):
        raise InputError(
            f"the target is an accuracy or R² from 0 to 1, such as 0.72, not {target!r}"
        )
    roots = [Path(folder).expanduser() for folder in folders]
    found, left_out, studies = find_runs(roots)
    if not found:
        place = " or ".join(map(str, roots))
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in left_out.items())
        hint = reasons or "; give the out= of a run or a sweep"
        raise InputError(f"there is no finished run in {place}{hint}")
    found, versions = separate_versions(found, mix_code)
    found, backbones = separate_backbones(found, mix_code)
    wishes = Wishes(rename or {}, methods, worlds)
    groups = group_runs(fill_defaults(found), wishes)
    if baseline is not None:
        baseline = groups.names[called(baseline, groups.names, "method")[0]]
    warnings = {run.name: run.warning for run in groups.shown if run.warning}
    warnings |= versions | backbones | _fault_warnings(groups.shown) | groups.splits
    warnings |= _time_warnings(groups.shown)
    sections = []
    for comparison in groups.comparisons:
        members = {name for seeds in comparison.runs.values() for name in seeds.values()}
        places = {run.study for run in groups.shown if run.name in members}
        rival, goal = baseline, target
        for study in [each for place, each in enumerate(studies) if place in places] or studies:
            rival, goal = rival or groups.names.get(study.baseline or ""), goal or study.target
        sections.append(Section.of(comparison, rival, goal))
        if goal and not sections[-1].race:
            warnings[comparison.title] = "it has runs without a clock, and so no times"
    return Report(sections, left_out | groups.repeats, warnings, is_study=bool(studies))


def _fault_warnings(runs: Sequence[Found]) -> dict[str, str]:
    """Name the runs that predate each corrected result."""
    warnings = {}
    for name, text in {name: text for run in runs for name, text in run.faults.items()}.items():
        older = dict.fromkeys(run.name for run in runs if name in run.faults)
        warnings[f"the correction {name}"] = (
            f"{text}. {counted(len(older), 'run')} began before it: {some(older)}. "
            "They are never averaged with later runs"
        )
    return warnings


def _time_warnings(runs: Sequence[Found]) -> dict[str, str]:
    """Name the runs that did not have the simulated time which ``stop.seconds`` promises."""
    warnings, short = {}, dict[str, None]()
    for run in runs:
        rounds, limit = run.rounds, run.settings.get("stop.seconds")
        if limit and rounds[Score.of(rounds).in_time.column].isna().all():
            warnings[f"the time limit of {run.name}"] = (
                "no tested round ended within it, or the model diverged, "
                "so the result within the time lacks this seed"
            )
        elif limit and len(rounds) == run.settings["rounds"] and rounds[CLOCK.column].max() < limit:
            short[run.name] = None
    if short:
        warnings["stop.seconds"] = (
            f"{counted(len(short), 'run')} ran out of rounds before it: {some(short)}. "
            "For equal time, give more rounds="
        )
    return warnings


class Report:
    """What ``load_report`` returns. A setting is everything about a run but its method and seed.

    A study calls its settings worlds, and so its tables have ``setting`` as ``world`` too.

    Args:
        sections: one for each setting.
        is_study: whether a study named the runs.

    Attributes:
        runs: one row for each run.
        rounds: every run's ``rounds.csv``, with its ``world``, ``method`` and ``seed``.
        summary: each metric's mean over seeds and 95% interval, by setting and method.
        differences: the same for each pair of methods, paired by seed.
        behaviours: the same for the seats and pay of each kind of client.
        times: the geometric mean and interval of the simulated seconds to the target, if all the
            ``seeds`` have ``reached`` it, and the same for the clients' ``joules``.
        outcomes: ``{setting: sentence}``.
        left_out: ``{folder: reason}`` for unfinished, damaged and repeated runs.
        warnings: ``{folder or plug-in: text}`` for runs that did not learn, which do count in the
            means, for code that changed, and for results that have been corrected since.
    """

    def __init__(
        self,
        sections: list[Section],
        left_out: dict[str, str],
        warnings: dict[str, str],
        is_study: bool = False,
    ) -> None:
        self._sections = {section.comparison.title: section for section in sections}
        comparisons = [section.comparison for section in sections]
        self.runs: pd.DataFrame = tables.run_rows(comparisons)
        self.rounds: pd.DataFrame = tables.round_rows(comparisons)
        self.summary: pd.DataFrame = tables.summary_rows(comparisons)
        self.differences: pd.DataFrame = tables.difference_rows(comparisons)
        self.behaviours: pd.DataFrame = tables.behaviour_rows(comparisons)
        self.times: pd.DataFrame = tables.time_rows(
            (s.comparison, s.race) for s in sections if s.race
        )
        self.outcomes = {title: section.finding() for title, section in self._sections.items()}
        self.left_out = left_out
        self.warnings = warnings
        self.runs["warning"] = [self.warnings.get(folder, "") for folder in self.runs["folder"]]
        for table in [getattr(self, name) for name in _TABLES] if is_study else []:
            table.insert(table.columns.get_loc("setting"), "world", table["setting"])

    def methods(self, world: str | None = None) -> dict[str, MethodRuns]:
        """Return the runs of each method in a ``world``, which may be left out if there is one."""
        return {method.label: method for method in self._section(world).comparison.methods}

    def figure(self, name: str, setting: str | None = None, *, bare: bool = False) -> Figure:
        """Draw one of the report's figures.

        Args:
            name: ``accuracy`` or ``r2``, ``time``, ``reward``, ``latency``, ``differences``,
                ``behaviour``, or one of the runs' ``metrics``.
            setting: which world to draw, if there are several.
            bare: leaves out the title and the footnote.
        """
        painters = self._section(setting).painters()
        if name not in painters:
            raise InputError(f"these runs have no figure {name!r}; choose from {[*painters]}")
        add_fallback_fonts(figure := painters[name]())
        return strip(figure) if bare else figure

    def write(self, folder: str | PathLike[str], *, bare: bool = False) -> Path:
        """Write the figures, the tables and the page into a ``folder``, and return the page's path.

        With ``bare``, the figures' files have no titles or footnotes. The page keeps them.
        """
        out = Path(folder).expanduser()
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file; choose another folder for the report")
        out.mkdir(parents=True, exist_ok=True)
        files = self._files(bare)
        # Only what an earlier report wrote is removed, lest an outdated figure pass for a new one.
        listing = out / _CONTENTS
        earlier = listing.read_text("utf-8", "replace").splitlines() if listing.exists() else []
        for stale in [file for file in out.iterdir() if file.name in set(earlier) - set(files)]:
            stale.unlink()
        for name, content in {_CONTENTS: "\n".join(files), **files}.items():
            (out / name).write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
        return out / _PAGE

    def _section(self, setting: str | None) -> Section:
        chosen = [each for title, each in self._sections.items() if setting in (None, title)]
        if len(chosen) != 1:
            raise InputError(f"choose a setting from {[*self._sections]}")
        return chosen[0]

    def _files(self, bare: bool) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {
            f"{name}.csv": tables.to_csv(getattr(self, name)) for name in _TABLES
        }
        sections = []
        for number, (title, section) in enumerate(self._sections.items(), 1):
            slug = re.sub(r"[^A-Za-z0-9]+", "-", title)[:80].strip("-")
            prefix = f"{number}-{slug}-" if len(self._sections) > 1 else ""
            sections.append(self._add(section, prefix, bare, files))
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("scopefl.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        files[_PAGE] = templates.get_template("page.html.jinja").render(
            sections=sections,
            runs=len(self.runs),
            left_out=self.left_out,
            warnings=self.warnings,
            version=__version__,
        )
        return files

    def _add(
        self, section: Section, prefix: str, bare: bool, files: dict[str, str | bytes]
    ) -> dict[str, Any]:
        """Add a section's figures and LaTeX to ``files``, and return its part of the page."""
        comparison, images = section.comparison, []
        for name, paint in section.painters().items():
            png = render(figure := paint(), "png")
            images.append((name, base64.b64encode(png).decode(), figure.get_figwidth() > COLUMN))
            stem = prefix + re.sub(r"[^\w=+-]+", "-", name)
            files[f"{stem}.png"] = render(strip(figure), "png") if bare else png
            files[f"{stem}.pdf"] = render(figure, "pdf")
        shown = list(tables.shown_tables(comparison, section.baseline, section.race))
        files |= {f"{prefix}{table.name}.tex": table.latex() for table in shown}
        settings = comparison.settings
        varied, first = differing_keys(settings.values()), next(iter(settings.values()))
        return {
            "title": comparison.title,
            "finding": self.outcomes[comparison.title],
            "seeds": describe_seeds(comparison.methods),
            "flagged": [
                label
                for label, runs in comparison.runs.items()
                if self.warnings.keys() & runs.values()
            ],
            "images": images,
            "tables": shown,
            "labels": list(settings),
            "varied": {key: [row.get(key) for row in settings.values()] for key in varied},
            "shared": {k: v for k, v in first.items() if k not in varied and v is not None},
        }
