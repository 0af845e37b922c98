"""Read PrefLib's orders with preflibtools: the types soc, soi, toc, toi and cat."""

import re
from collections.abc import Set
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.files.names import Faults
from scopefl.matching.files.options import ADVICE, FileOptions
from scopefl.matching.files.rankings import Rankings
from scopefl.system.messages import some
from scopefl.tables.loading import Document

MAX_VOTERS = MAX_ALTERNATIVES = 2_000_000
MAX_CHOICES = 10_000_000

_TYPES = ("soc", "soi", "toc", "toi", "cat")
_METADATA = re.compile(r"^# (DATA TYPE|NUMBER ALTERNATIVES): *(\S*)", re.MULTILINE)
_GROUP = r"(?:\d{1,9}|\{(?:\d{1,9}(?:,\d{1,9})*+)?\})"
_ORDER = re.compile(rf"(\d{{1,18}}):(?:{_GROUP}(?:,|$))*+")


@dataclass(frozen=True)
class Ballots:
    """A parsed PrefLib file. On ``lines[k]``, ``counts[k]`` voters give ``orders[k]``.

    An order has groups of tied alternatives, best first. In a cat file, each is a category.
    """

    name: str
    alternatives: dict[int, str]
    categories: list[str]
    orders: list[tuple[tuple[int, ...], ...]]
    counts: list[int]
    lines: list[int]

    def voters(self) -> list[str]:
        """Return the voters' names, which are 1, 2, 3 in the order of the file."""
        return [str(k + 1) for k in range(sum(self.counts))]


def is_preflib(document: Document) -> bool:
    """Return whether a file has PrefLib's header, or one of its endings."""
    has_header = document.text.lstrip().startswith("#") and _METADATA.search(document.text[:10_000])
    return bool(has_header) or Path(document.name).suffix[1:].lower() in _TYPES


def read_ballots(document: Document) -> Ballots:
    """Parse a PrefLib file, after checking its size and its lines, which preflibtools does not."""
    name = document.name
    try:
        from preflibtools.instances import CategoricalInstance, OrdinalInstance
    except ImportError:
        raise InputError(
            f"{name} needs preflibtools; install scopefl with its [preflib] extra"
        ) from None
    stated = dict(_METADATA.findall(document.text))
    kind = stated.get("DATA TYPE", "cat" if name.lower().endswith(".cat") else "toi").lower()
    if kind not in _TYPES:
        raise InputError(f"{name} has PrefLib's type {kind!r}: give one of {', '.join(_TYPES)}")
    header, orders = _split_lines(document)
    counts = [int(order.partition(":")[0]) for order in orders.values()]
    _check_size(name, counts, [order.count(",") + 1 for order in orders.values()])

    instance = CategoricalInstance() if kind == "cat" else OrdinalInstance()
    try:
        instance.parse([*header, *orders.values()])
    except ValueError as error:
        raise InputError(f"the header of {name} has a count that is no number: {error}") from None
    if instance.num_voters not in (0, sum(counts)):
        raise InputError(
            f"the header of {name} counts {instance.num_voters} voters, but its orders have "
            f"{sum(counts)}: check that the file is whole"
        )
    if instance.num_alternatives > MAX_ALTERNATIVES:
        raise InputError(f"{name} has over the limit of {MAX_ALTERNATIVES:,} alternatives")
    alternatives = instance.alternatives_name
    if not alternatives:
        ranked = {number for order in instance.preferences for group in order for number in group}
        first = 0 if 0 in ranked else 1
        numbers = range(first, first + instance.num_alternatives) or sorted(ranked)
        alternatives = {number: str(number) for number in numbers}
    categories = []
    if kind == "cat":
        unnamed = range(1, max(map(len, instance.preferences)) + 1)
        categories = list(map(str, instance.categories_name.values() or unnamed))
    return Ballots(name, alternatives, categories, instance.preferences, counts, list(orders))


def to_rankings(ballots: Ballots, options: FileOptions, other_names: Set[str]) -> Rankings:
    """Give each voter its order. Alternatives go by name, unless other files use their numbers."""
    if ballots.categories and options.categories is None:
        raise InputError(
            f"{ballots.name} has the categories {some(map(repr, ballots.categories), 10)}: pass "
            "--categories N to accept the first N, and no others"
        )
    voters, ranked = options.rosters(ballots.name)
    names = ballots.alternatives
    if other_names.isdisjoint(names.values()) and not other_names.isdisjoint(map(str, names)):
        names = {number: str(number) for number in names}
    indices = {number: ranked.declare(name, 1) for number, name in names.items()}
    accepted = options.categories if ballots.categories else None
    entries = []
    for k, (order, line) in enumerate(zip(ballots.orders, ballots.lines, strict=True)):
        for rank, group in enumerate(order):
            cost = np.nan if accepted and rank >= accepted else rank
            for number in group:
                index = indices.get(number)
                if number not in indices:
                    options.faults.add(
                        ballots.name, line, f"the header has no alternative {number}"
                    )
                elif index is not None:
                    entries.append((k, index, cost, line))

    # Each order is read once, and then copied for each of its voters.
    once = Rankings.of_entries("preflib", voters, ranked, entries)
    order_of = np.repeat(np.arange(len(ballots.orders)), ballots.counts)
    for voter, k in zip(ballots.voters(), order_of.tolist(), strict=True):
        voters.mention(voter, ballots.lines[k])
    starts = np.searchsorted(once.owner, np.arange(len(ballots.orders) + 1))
    lengths = np.diff(starts)[order_of]
    owner = np.repeat(np.arange(len(order_of), dtype=np.int32), lengths)
    copied = np.arange(len(owner)) + (starts[order_of] - np.cumsum(lengths) + lengths)[owner]
    return replace(once.only(copied), owner=owner)


def _split_lines(document: Document) -> tuple[list[str], dict[int, str]]:
    """Return the lines of the header, and the orders by line, both as PrefLib writes them today."""
    numbered = enumerate(document.text.split("\n"), start=1)
    lines = [(k, line.strip()) for k, line in numbered if line.strip()]
    header = [line for _, line in lines if line.startswith("#")]
    if lines and lines[0][1].isdecimal():
        # Before 2022: a count, that many lines of "number,name", and a line of totals.
        # preflibtools' parse_old cuts a name at its comma.
        end = int(lines[0][1][:10]) + 1
        header = [f"# ALTERNATIVE NAME {line.replace(',', ': ', 1)}" for _, line in lines[1:end]]
        header += [f"# NUMBER VOTERS: {line.partition(',')[0]}" for _, line in lines[end : end + 1]]
        lines = [(k, line.replace(",", ":", 1)) for k, line in lines[end + 1 :]]
    faults, orders = Faults(), {}
    for k, line in lines:
        order = re.sub(r"(?<=\D)\s+|\s(?=\D)", "", line)
        if _ORDER.fullmatch(order):
            orders[k] = order
        elif not line.startswith("#"):
            message = "this is not a count of voters and an order, like 3: 1,{2,4},3"
            faults.add(document.name, k, message)
    faults.raise_if_any()
    return header, orders


def _check_size(name: str, counts: list[int], lengths: list[int]) -> None:
    voters = sum(counts)
    choices = sum(count * length for count, length in zip(counts, lengths, strict=True))
    if voters > MAX_VOTERS or choices > MAX_CHOICES:
        raise InputError(
            f"{name} has {voters:,} voters and {choices:,} choices, and the limits are "
            f"{MAX_VOTERS:,} and {MAX_CHOICES:,}: {ADVICE.too_large}"
        )
    if not voters:
        raise InputError(f"{name} has no voters")
