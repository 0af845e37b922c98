"""What the tables hold, in the form that the figures and the verdict share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd
from result_tables import read_table

from scopefl import InputError
from scopefl.report import MethodRuns, Metric
from scopefl.report.drawing import count_seeds
from scopefl.study import Leaderboard, load_leaderboard

from . import published, tables
from .measures import ACCURACY, STYLES
from .studies import CROSSED, DATASETS, QUICK_STUDIES, STUDIES, Plan

ACCOUNTINGS = ("our contracts", "storage-based, in all", "storage-based, matching alone")
TIMINGS = {"seconds": "check, index and match", "matching_seconds": "matching alone"}


@dataclass(frozen=True)
class Results:
    """A study's runs under one set of conditions. ``methods`` lacks those not run yet."""

    study: Plan
    methods: dict[str, MethodRuns]
    dataset: str
    conditions: str
    source: str = tables.ORIGINAL

    @property
    def target_sets(self) -> dict[str, range]:
        """The paper's targets, and the last six whole points that every run reaches."""
        best = (method.curves(ACCURACY).round(6).max().min() for method in self.methods.values())
        top = int(min(best, default=0))
        late = range(top - 5, top + 1)
        return {"the paper's targets": published.TARGETS[self.dataset], "late targets": late}

    def by_seed(self, label: str, metric: Metric) -> "pd.Series[float]":
        """Return a method's value under each seed, which is nothing if it has not been run."""
        if label not in self.methods:
            return pd.Series(dtype=float)
        return self.methods[label].by_seed(metric)

    def rounds_to_target(self, label: str, targets: range) -> pd.DataFrame:
        """Return the first round at or above each target (columns) by seed. NaN is never."""
        if label not in self.methods:
            return pd.DataFrame(columns=targets, dtype=float)
        curves = self.methods[label].curves(ACCURACY).round(6)
        reached = {target: curves >= target for target in targets}
        return pd.DataFrame({t: at.idxmax().where(at.any()) for t, at in reached.items()})

    def rounds_saved(self, label: str, targets: range) -> pd.DataFrame:
        """Return TTC's saving by shared seed and target. Never counts as one round past the end."""
        end = max((method.rounds["round"].max() for method in self.methods.values()), default=0)
        theirs, ours = (
            self.rounds_to_target(name, targets).fillna(end + 1) for name in (label, "ttc")
        )
        return (theirs - ours).dropna()


@dataclass(frozen=True)
class Evidence:
    """All the measurements on which the figures and the verdict rest.

    ``studies`` has each of the paper's studies, run or not, and the quick one only if it was run.
    """

    studies: dict[str, Results]
    times: pd.DataFrame
    properties: pd.DataFrame
    lying: pd.DataFrame
    gas: pd.DataFrame
    board: Leaderboard

    @classmethod
    def read(cls, folder: Path, gas: Path) -> Self:
        """Read the tables in ``folder``, the table of gas, and the leaderboard."""
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder of tables; train or measure first")
        quick = [s for s in QUICK_STUDIES[:1] if (folder / f"{s.name}.csv").exists()]
        return cls(
            {study.name: _read_study(study, folder) for study in (*STUDIES, *quick)},
            read_table(folder / tables.TIMES, tables.TIME_COLUMNS),
            read_table(folder / tables.PROPERTIES, tables.PROPERTY_COLUMNS),
            read_table(folder / tables.LYING, tables.LYING_COLUMNS),
            read_table(gas, tables.GAS_COLUMNS),
            load_leaderboard(),
        )

    @property
    def comparisons(self) -> list[Results]:
        """The studies of the paper's own methods."""
        return [results for results in self.studies.values() if results.study.methods != CROSSED]

    @property
    def fullest(self) -> Results:
        """The study with the most runs, and then rounds, in which reward and latency are judged."""

        def size(results: Results) -> tuple[int, int]:
            methods = results.methods.values()
            return sum(m.seeds for m in methods), sum(len(m.rounds) for m in methods)

        return max(self.comparisons, key=size)

    def gas_used(self, accounting: str, market: str) -> pd.DataFrame:
        """Return the rows of one of ``ACCOUNTINGS``, on ``random`` or ``identical`` lists."""
        implementation = "ours" if accounting == ACCOUNTINGS[0] else "storage"
        rows = self.gas[(self.gas.implementation == implementation) & (self.gas.market == market)]
        if accounting == ACCOUNTINGS[2]:
            return rows.assign(
                gas=rows.gas - rows.load_gas, sstores=rows.sstores - rows.load_sstores
            )
        return rows

    def counterexamples(self) -> dict[str, "pd.Series[int]"]:
        """Return, for each property, the number of markets in which each method broke it."""
        rows = self.properties
        broken = rows.pareto_efficient == 0, rows.blocking_pairs > 0, rows.manipulators > 0
        counts = (cases.astype(int).groupby(rows.mechanism).sum() for cases in broken)
        return dict(zip(published.PROPERTIES, counts, strict=True))

    def describe_audits(self) -> str:
        """Return a sentence on the markets that were audited."""
        parts = [
            f"{rows.seed.nunique()} markets of {rows.clients.iloc[0]} clients and "
            f"{rows.servers.iloc[0]} servers of capacity {rows.capacity.iloc[0]}, with "
            f"{'every false list' if rows.exhaustive.all() else 'a sample of false lists'} tried"
            for _, rows in self.properties.groupby(tables.SHAPE)
        ]
        return f"{'; '.join(parts)}." if parts else ""

    def describe_times(self) -> str:
        """Return a sentence on how the mechanisms were timed."""
        if self.times.empty:
            return ""
        return (
            f"Random full lists, {count_seeds(self.times.seed.nunique())}, one core of "
            f"{self.times.processor.iloc[0]}."
        )


def _read_study(study: Plan, folder: Path) -> Results:
    """Read a study's table, and keep the rows of one set of conditions."""
    file = folder / f"{study.name}.csv"
    table = tables.read_study(file)
    if table.empty:
        return Results(study, {}, study.dataset, "")
    if table.duplicated([*tables.CONDITIONS, *tables.RUN, "round"]).any():
        raise InputError(f"{file} holds a run twice; delete one copy of its rows")
    # The largest set of like rows, and of two as large the newer.
    sets = [rows for _, rows in table.groupby(tables.CONDITIONS, sort=False)]
    rows = max(reversed(sets), key=len)
    methods, missing = {}, []
    for mechanism, contribution in study.methods:
        label = f"{mechanism} + {contribution}" if study.methods == CROSSED else mechanism
        own = rows[(rows.mechanism == mechanism) & (rows.contribution == contribution)]
        if own.empty:
            missing.append(label)
        else:
            methods[label] = MethodRuns(label, STYLES[mechanism], own)
    dataset, source, images, precision, recipe = rows.iloc[0][tables.CONDITIONS]
    conditions = (
        f"{DATASETS[dataset]} ({source}{' data' if source == tables.ORIGINAL else ''}), "
        f"{images:,} training images, {rows['round'].max()} rounds, {precision}, {recipe}."
    )
    if missing:
        conditions += f" Not run yet: {', '.join(missing)}."
    others = (table["round"] == 1).sum() - (rows["round"] == 1).sum()
    if others:
        conditions += f" Runs left out for their other precision, recipe or data: {others}."
    return Results(study, methods, dataset, conditions, source)
