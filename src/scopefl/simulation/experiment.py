"""``Experiment``: a run that the user's own loop drives, round by round."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import pandas as pd
import torch

from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.config.loading import load_methods
from scopefl.config.settings import public_settings
from scopefl.errors import InputError
from scopefl.matching import Market, Matching
from scopefl.methods.references import loading_files_once
from scopefl.methods.selectors.interface import Context
from scopefl.models.hardware import choose_device, isolated
from scopefl.runfolder.records import ClientRow, check_metric_names
from scopefl.simulation.episode import Episode
from scopefl.simulation.world.building import assemble_world, initial_state
from scopefl.simulation.world.datasets import DataSource, load_workload
from scopefl.simulation.world.services import open_executor
from scopefl.system.messages import note, redirected

Choice = Iterable[int] | Mapping[int, int | None] | Matching | None


class Experiment:
    """A run that you step through yourself. It runs off chain, and writes and draws nothing.

    The settings are composed and the data is loaded once, so further episodes start at once::

        experiment = scopefl.Experiment("clients=30", model="mlp")
        context, done = experiment.reset(seed=0), False
        while not done:
            context, row, done = experiment.step(context.draw(context.sizes))

    Args:
        overrides: ``KEY=VALUE``, as for ``scopefl.run``.
        settings: the same as Python values. There is one worker unless ``executor.workers`` is set.

    Attributes:
        config: the settings of the current episode, as attributes.
    """

    def __init__(self, *overrides: str, **settings: Any) -> None:
        self._requested = _compose(overrides, settings)
        self._said: set[str] = set()
        self._workers = ExitStack()
        self._episode: Episode | None = None
        self._rows: list[dict[str, Any]] = []
        self._client_rows: list[tuple[list[ClientRow], dict[str, dict[int, float]]]] = []
        self._source = DataSource()
        with loading_files_once(), self._working():
            self._methods = load_methods(self._requested)
            self._workload = load_workload(self._requested, self._source)
            self.config = assemble_world(self._requested, self._methods, self._workload).config

    def reset(self, seed: int | None = None, method_seed: int | None = None) -> Context:
        """Start an episode.

        Args:
            seed: draws the world: the partition, the initial model, the devices and the quotes.
                By default it is the configured one.
            method_seed: varies the methods' random draws, such as ``context.rng``, in that world.

        Returns:
            What a selector would be given in round 1.
        """
        config = self._requested.with_seeds(seed, method_seed)
        self.close()
        with self._working():
            workload = self._workload
            if config.seed != self.config.seed:
                workload = load_workload(config, self._source)
            world = assemble_world(config, self._methods, workload)
            self.config, self._workload = world.config, workload
            executor = self._workers.enter_context(open_executor(world.config, world.setup))
            self._episode = Episode(world, initial_state(world), executor)
            self._rows, self._client_rows = [], []
            self._context = self._episode.bids().selection.open_context()
        return self._context

    def step(self, clients: Choice = None) -> tuple[Context, dict[str, Any], bool]:
        """Run a round.

        Args:
            clients: the numbers of the clients to select, the most wanted first, whom
                ``context.seat`` then assigns to servers. It may also be ``{client: server}``, or a
                matching of ``market``. With None, the configured mechanism selects.

        Returns:
            The context for the next round, this round's row of ``rounds.csv``, and whether the
            episode is over.
        """
        episode = self._current()
        if episode.stopped_by:
            raise InputError("this episode is over; start another with reset()")
        with self._working():
            book = episode.bids()
            book.selection.answer(self._context, book.market, clients)
            self._episode = None  # A round that fails or is interrupted cannot be run again.
            record = episode.step()
            self._context = episode.bids().selection.open_context()
        self._episode = episode
        row = record.row._asdict() | record.round_columns
        self._rows.append(row)
        self._client_rows.append((record.clients, record.client_columns))
        return self._context, dict(row), bool(episode.stopped_by)

    @property
    def market(self) -> Market:
        """The rankings of the next round, as a selector is given them."""
        return self._current().bids().market

    @property
    def rounds(self) -> pd.DataFrame:
        """The episode's rows of ``rounds.csv`` so far."""
        return pd.DataFrame(self._rows)

    @property
    def clients(self) -> pd.DataFrame:
        """The episode's rows of ``clients.csv`` so far."""
        return pd.DataFrame(
            row._asdict() | {name: cells.get(row.client) for name, cells in columns.items()}
            for rows, columns in self._client_rows
            for row in rows
        )

    def close(self) -> None:
        """End the episode and its worker processes. Leaving a ``with`` block does the same."""
        self._episode = None
        self._workers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _current(self) -> Episode:
        if self._episode is None:
            raise InputError("no episode is under way; start one with reset()")
        return self._episode

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Leave PyTorch's threads and random state as the user has them, and repeat no note."""
        heard: list[str] = []
        try:
            with isolated(torch.device("cpu")), redirected(heard.append):
                yield
        finally:
            for message in heard:
                if message not in self._said:
                    self._said.add(message)
                    note(message)


def _compose(overrides: tuple[str, ...], settings: Mapping[str, Any]) -> Config:
    """Return an experiment's config, and refuse the settings that need a run folder."""
    given = {key.partition("=")[0].partition(".")[0] for key in (*overrides, *settings)}
    defaults = {"chain": "chain=none", "executor": "executor.workers=1"}
    unset = [default for key, default in defaults.items() if key not in given]
    config = new_config([*unset, *overrides], settings)
    for key, is_set in (
        ("chain", config.chain.name != "none"),
        ("out", config.out),
        ("tracker", config.tracker),
        ("on_round", config.on_round),
    ):
        if is_set:
            raise InputError(
                f"an Experiment runs off chain and has no folder, so it takes no {key}=; leave "
                "that out, or use scopefl.run"
            )
    check_metric_names(public_settings(config))
    if not config.executor.address:
        choose_device(config.device)
    return config
