"""A run's progress: a line per round, and a bar with the time left if this is a terminal."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from pathlib import Path
from statistics import median

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from scopefl.config import Config
from scopefl.runfolder.folder import StoredRun
from scopefl.runfolder.records import RoundRow, metric_names
from scopefl.runfolder.stalls import stall
from scopefl.simulation.tracking import Observer
from scopefl.system.messages import redirected, warn

_COLUMNS = 80
# Any other reason for a run's end is a key of ``stop``.
_ENDINGS = {
    "rounds": "",
    "left": " (all the clients have left)",
    "unpaid": " (nobody was being paid, so stop.spent was out of reach)",
}


@contextmanager
def display(label: str = "") -> Iterator["Display"]:
    """Show a run's progress. ``label`` starts each line, to tell the runs of a sweep apart."""
    bar = Progress(
        SpinnerColumn(),
        BarColumn(),
        TextColumn("{task.description}"),
        console=Console(),
        transient=True,
        disable=bool(label) or not sys.stdout.isatty(),
    )
    screen = Display(bar, label)
    with redirected(screen.show), nullcontext() if bar.disable else bar:
        yield screen


def nearby(path: Path) -> Path:
    """Shorten a path that lies under the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


class Display(Observer):
    """Prints a run's rounds, messages and result."""

    def __init__(self, bar: Progress, label: str) -> None:
        self._bar = bar
        self._task = bar.add_task("preparing", total=None)
        self._label = f"[{label}] " if label else ""
        self._width = max(_COLUMNS - len(self._label), _COLUMNS // 2)
        self._rounds: int | None = None
        self._has_classes = True
        self._seconds: list[float] = []
        # Without a bar, the time left takes the latency's place.
        self._omitted = {"latency"} if bar.disable else set()

    def show(self, message: str) -> None:
        """Print a message, wrapped to the width of a terminal."""
        for line in _wrapped(message, self._width):
            self._print(self._label + line)

    def _show_on_stderr(self, message: str) -> None:
        for line in _wrapped(message, self._width):
            print(self._label + line, file=sys.stderr, flush=True)

    def announce(self, heading: str) -> None:
        """Print a line without the label. A long folder name breaks after its commas."""
        words = heading.replace(",", ", ")
        self._print("\n  ".join(line.replace(", ", ",") for line in _wrapped(words, _COLUMNS - 2)))

    def started(self, config: Config, finished: int) -> None:
        """Print what is about to run."""
        self._rounds = None if config.is_open_ended else config.rounds
        self._has_classes = config.task != "regression"
        place = f"{config.chain.name} chain" if config.on_chain else "off chain"
        place = "TrustChain" if config.chain.name == "trustchain" else place
        heading = (
            f"{config.mechanism.name} on {config.dataset.name}: {config.clients} clients, "
            f"{config.servers} servers, {sum(config.capacities)} seats, {place}, seed {config.seed}"
        )
        self.show(f"{heading}; resuming after round {finished}" if finished else heading)
        self._advance_bar(finished, "")

    def round_finished(self, row: RoundRow) -> None:
        """Print a round's line, and move the bar on."""
        self._seconds.append(row.seconds)
        left, number = "", f"round {row.round} ({row.clock_seconds or 0:,.0f} s)"
        if self._rounds:
            number = f"round {row.round:>{len(str(self._rounds))}}/{self._rounds}"
            # The first round also starts workers and compiles, so it says little of the others.
            if len(self._seconds) > 1 and row.round < self._rounds:
                seconds = median(self._seconds[1:]) * (self._rounds - row.round)
                left = f"{_rough_duration(seconds)} left"
        parts = {
            "round": number,
            "test": self._test_score(row),
            "own": self._local_score(row),
            "reward": f"pay/seat {row.mean_reward or 0:4.1f}",
            "latency": f"latency {row.mean_latency_ms or 0:4.0f} ms",
            "gas": f"gas {row.gas:,}" if row.gas else "",
            "dropped": f"dropped {row.dropped}" if row.dropped else "",
            "left": left if self._bar.disable else "",
        }
        self._print(self._label + self._fit_line(parts))
        self._advance_bar(row.round, left and f", {left}")

    def summarise(self, run: StoredRun) -> None:
        """Print a finished run's result, and warn if it did not learn."""
        rounds, reason = run.rounds, run.info.get("stopped_by", "rounds")
        gas = f", {rounds.gas.mean():,.0f} gas per round" if rounds.gas.notna().any() else ""
        last, metrics = rounds.iloc[-1], metric_names(run.config)
        result = f"accuracy {last.accuracy:.1%}"
        if run.config.get("task") == "regression":
            result, metrics = f"RMSE {last.rmse:.4g} and R2 {last.r2:.3f}", metrics[3:]
        stop = _ENDINGS.get(reason, f" (stop.{reason})")
        duration = timedelta(seconds=round(rounds.seconds.sum()))
        self.show(f"Test {result} after round {len(rounds)}{stop}, in {duration}")
        if rounds.local_loss.notna().any():
            own = f"accuracy of {last.local_accuracy:.1%}"
            if run.config.get("task") == "regression":
                own = f"squared error of {last.local_loss:.4g}"
            self.show(f"On their own test examples, the clients have a mean {own}")
        if metrics:
            self.show(", ".join(f"{name} {rounds[name].iloc[-1]:.4g}" for name in metrics))
        if rounds.epsilon.notna().any():
            from scopefl.report.tables import epsilon_coverage

            privacy = run.config["privacy"]
            self.show(
                f"Epsilon {rounds.epsilon.iloc[-1]:.3g} at delta {privacy['delta']:g}, "
                + epsilon_coverage(privacy["scope"], privacy["seed"])
            )
        if rounds.matched.any():
            self.show(
                f"Mean reward {rounds.mean_reward.mean():.1f} per seat, "
                f"{run.clients.reward.sum():,.0f} spent in all"
            )
            self.show(f"Mean latency {rounds.mean_latency_ms.mean():.0f} ms{gas}")
        if rounds.joules.notna().all():
            self.show(
                f"Simulated: {last.clock_seconds:,.1f} s, and {rounds.joules.sum():,.0f} J "
                "spent by the clients"
            )
        problem = stall(run)
        if problem:
            with redirected(self._show_on_stderr):
                warn(problem)
        if not self._label:  # A sweep has named the folder already.
            self._print(f"Results are in {nearby(run.folder)}")

    def _test_score(self, row: RoundRow) -> str:
        """Return a round's test result, or a dash if it was not tested."""
        if self._has_classes:
            return f"accuracy {row.accuracy:6.1%}".replace("nan%", "   -")
        return f"RMSE {row.loss**0.5:9.4g}".replace("nan", "  -")

    def _local_score(self, row: RoundRow) -> str:
        is_known = row.local_accuracy is not None and self._has_classes
        return f"local {row.local_accuracy:6.1%}" if is_known else ""

    def _fit_line(self, parts: dict[str, str]) -> str:
        """Join parts into a line that fits. A part that was dropped stays out, to keep columns."""
        while True:
            line = "  ".join(
                text for key, text in parts.items() if text and key not in self._omitted
            )
            spare = [key for key in ("latency", "gas", "reward") if key not in self._omitted]
            if len(line) <= self._width or not spare:
                return line
            self._omitted.add(spare[0])

    def _print(self, line: str) -> None:
        if self._bar.disable:
            print(f"{line}\n", end="", flush=True)  # In one write, as other runs may print too.
        else:
            self._bar.console.out(line, highlight=False)

    def _advance_bar(self, finished: int, left: str) -> None:
        done = f"{finished} of {self._rounds}" if self._rounds else str(finished)
        description = f"{done} rounds{left}"
        self._bar.update(
            self._task, total=self._rounds, completed=finished, description=description
        )


def _wrapped(text: str, width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return [line for paragraph in text.splitlines() for line in wrapper.wrap(paragraph)]


def _rough_duration(seconds: float) -> str:
    """Return a duration in seconds, minutes or hours."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
