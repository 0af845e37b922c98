"""What one file says, whatever its shape: who ranks whom, and how high."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Floats, Indices
from scopefl.matching.arrays.ranked_lists import RankedLists
from scopefl.matching.files.names import Roster, name_key
from scopefl.system.messages import note
from scopefl.tables.cells import BLANKS

Shape = Literal["lists", "grid", "choices", "preflib"]
Scale = Literal["ranks", "scores"]

GRID_ADVICE = (
    "If a column is not a server's, name those that are with --choice-columns. If a grid has a "
    "row for each server, title its first column 'server', or pass --in-columns preferences."
)
PADDING_WORDS = BLANKS | {"none", "no preference", "no choice"}

_PADDING_NUMBERS = ("0", "-1", "-1.0")


@dataclass(frozen=True)
class Rankings:
    """The entries of a file of preferences or priorities, as parallel arrays.

    Entry k says that ``owner[k]`` gives ``option[k]`` a ``cost[k]``, on ``line[k]`` of the file.
    The lower the cost, the better, and NaN leaves the option unlisted. Owners and options are
    indices into the two rosters. ``scale`` says what the file's own numbers were, if it had any.
    """

    shape: Shape
    owners: Roster
    options: Roster
    owner: Indices
    option: Indices
    cost: Floats
    line: Indices
    scale: Scale | None = None

    @classmethod
    def of_entries(
        cls,
        shape: Shape,
        owners: Roster,
        options: Roster,
        entries: Sequence[tuple[int, int, float, int]],
    ) -> "Rankings":
        """Build rankings from (owner, option, cost, line) for each entry."""
        table = np.array(entries, float).reshape(-1, 4)
        owner, option, line = (table[:, k].astype(np.int32) for k in (0, 1, 3))
        return cls(shape, owners, options, owner, option, table[:, 2].copy(), line)

    @classmethod
    def of_lists(cls, owners: Roster, options: Roster, lists: list[list[str]]) -> "Rankings":
        """Build rankings from the names that each owner lists, best first."""
        lengths = np.fromiter(map(len, lists), np.intp, len(lists))
        owner = np.repeat(np.arange(len(lists), dtype=np.int32), lengths)
        line = np.array(owners.lines, np.int32)[owner]
        # Each spelling is looked up only once, at its first entry.
        firsts: dict[str, int] = {}
        places = map(firsts.setdefault, chain.from_iterable(lists), range(len(owner)))
        first, option = np.fromiter(places, np.intp, len(owner)), np.empty(len(owner), np.int32)
        for name, k in firsts.items():
            option[k] = options.mention(name, int(line[k]))
        cost = np.arange(len(owner), dtype=float) - (np.cumsum(lengths) - lengths)[owner]
        return cls("lists", owners, options, owner, option[first], cost, line)

    def without_padding(self, known: Container[str] | None) -> "Rankings":
        """Drop the cells such as NA that stand for no choice.

        Args:
            known: The options' names, if another file declares them. Those are never padding.
                Without them, the user is asked about padding that may be a name.
        """
        names = self.options.names
        padding = [
            k
            for k, name in enumerate(names)
            if (name.lower() in PADDING_WORDS or name_key(name) in _PADDING_NUMBERS)
            and name_key(name) not in (known or ())
        ]
        if not padding or self.shape in ("grid", "preflib"):
            return self
        is_padding = np.isin(self.option, padding)
        is_followed = np.append((np.diff(self.owner) == 0) & ~is_padding[1:], False)
        lengths = np.bincount(self.owner, minlength=len(self.owners.names))
        for k in list(padding):
            name, entries = names[k], self.option == k
            ends_lists = self.shape == "lists" and not is_followed[entries].any()
            is_zero = name_key(name) == "0"
            if name_key(name) in _PADDING_NUMBERS and not ends_lists:
                padding.remove(k)
            elif known is None and is_zero and not self.cost[entries].all():
                padding.remove(k)  # It is somebody's first choice.
            elif known is None and (is_zero or name.isalpha()):
                # R pads every list to one length, so NA beside shorter lists may be North America.
                is_ragged = name == "NA" and lengths.min() < lengths.max()
                if is_zero or is_ragged or not ends_lists:
                    raise InputError(
                        f"{name!r} may be a server, or stand for no choice: give --capacities a "
                        "file that names the servers, or empty those cells "
                        f"({self.options.file}, line {self.options.lines[k]})"
                    )
                note(f"Read {name!r} at the end of a list in {self.options.file} as no choice.")

        options = Roster(self.options.kind, self.options.file, self.options.faults)
        indices = [
            None if k in padding else options.mention(name, self.options.lines[k])
            for k, name in enumerate(names)
        ]
        option = _as_array(indices)[self.option]
        return replace(self, options=options, option=option).only(option != NOBODY)

    def indexed_by(self, owners: Roster, options: Roster) -> "Rankings":
        """Index the entries by the market's own rosters, and record each name that they lack."""
        found = [options.indices.get(name_key(name)) for name in self.options.names]
        advice = GRID_ADVICE if self.shape == "grid" else ""
        for k, name in enumerate(self.options.names):
            if found[k] is not None:
                continue
            lines = self.line[self.option == k]
            if self.shape == "grid" or not len(lines):
                lines = np.array([self.options.lines[k]])
            options.find(name, self.options.file, map(int, lines), advice)
        owner = _as_array(owners.find_all(self.owners))[self.owner]
        option = _as_array(found)[self.option]
        indexed = replace(self, owners=owners, options=options, owner=owner, option=option)
        return indexed.only((owner != NOBODY) & (option != NOBODY))

    def without_repeats(self, file: str, allowed: bool) -> "Rankings":
        """Keep each owner's best mention of an option. Others are faults, unless ``allowed``."""
        pairs = self.owner.astype(np.int64) * len(self.options.names) + self.option
        if self.shape == "grid" or np.diff(np.sort(pairs)).all():
            return self
        order = np.lexsort((self.cost, pairs))
        repeats = order[1:][np.diff(pairs[order]) == 0]
        if allowed:
            note(f"Dropped the later mentions of repeated choices in {file}: {len(repeats):,}")
        else:
            advice = (
                "If a word stands for no choice, empty those cells. To keep only the first "
                "mention of a repeated choice, pass --drop-repeats."
            )
            for k in repeats:
                owner = f"{self.owners.kind} {self.owners.names[self.owner[k]]!r}"
                option = f"{self.options.kind} {self.options.names[self.option[k]]!r}"
                message = f"{owner} ranks {option} twice"
                self.owners.faults.add(file, int(self.line[k]), message, advice)
        return self.only(np.delete(np.arange(len(order)), repeats))

    def to_lists(self, rng: np.random.Generator, shared: bool) -> RankedLists:
        """Return strict lists, with ties broken by one ``shared`` lottery or by one for each owner.

        Tickets go to the pairs in the market's order, so the order of a file's rows has no say.
        """
        # Strict lists draw too, since the other side's tickets come from the same generator.
        draws = rng.random(len(self.options.names) if shared else len(self.cost))
        if self.shape == "lists":
            order = np.argsort(self.owner, kind="stable")
        else:
            tickets = draws[self.option] if shared else np.empty(len(draws))
            if not shared:
                tickets[np.lexsort((self.option, self.owner))] = draws
            order = np.lexsort((tickets, self.cost, self.owner))
            order = order[~np.isnan(self.cost[order])]
        lengths = np.bincount(self.owner[order], minlength=len(self.owners.names))
        return RankedLists.of(lengths, self.option[order])

    def only(self, kept: np.typing.NDArray[np.integer | np.bool_]) -> "Rankings":
        """Return the entries that a mask or an array of indices picks."""
        return replace(
            self,
            owner=self.owner[kept],
            option=self.option[kept],
            cost=self.cost[kept],
            line=self.line[kept],
        )


def _as_array(indices: list[int | None]) -> Indices:
    return np.array([NOBODY if index is None else index for index in indices], np.int32)
