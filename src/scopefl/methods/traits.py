"""``Traits``, with which a method declares what it needs, and ``Method``, a loaded method."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import FrozenInstanceError, dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from scopefl.errors import InputError

_Function = TypeVar("_Function", bound=Callable[..., Any])

FOR_ALL_KINDS = ("check", "pools", "needs_classes", "goal")
HOOKS = {"check": "config", "review": "review", "ask": "asks", "server": "extras", "goal": "data"}
"""The traits that are functions, and what each is called with."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A decorator that gives a method more to see or to do, as in ``@Traits(history=1)``.

    A trait that is a function also gets those of the method's options that it names. A trait that
    means nothing for the kind of method is refused.

    Attributes:
        check: ``check(config)`` runs before any work, and may raise ``InputError``. The config has
            the run's keys as attributes.
        pools: the kinds of data (``images``, ``features``, ``tokens``) on which a method looks at
            several clients' examples. A deployment then refuses it.
        needs_classes: the method reads labels as classes, so a regression refuses it.
        contract: for a selector, the mechanism in the contracts that gives its matching. With
            ``mechanism.on_chain=true`` that contract matches in its place.
        history: how many of the latest global updates a measure or a behaviour is shown.
        review: ``review(review) -> {client: value, or the reason to reject it}`` gives a measure
            the last word at the global server, over all edge servers. The measure itself then
            returns notes for it: a dict of tensors for each client.
        idle: a bidding, measure, compressor or server optimiser does nothing, and is not called.
        linear: an aggregator is a weighted mean, and so it averages integer counters too.
        is_fedavg: an aggregator is the mean by size, which is then taken as updates arrive.
        server: ``server(extras)`` is an algorithm's part at the global server, after each round.
        fast: an algorithm changes nothing of ``local.model`` but its values, and does not rely on
            its layers or their layout in memory. It then gets the model rearranged for speed.
        lies: a behaviour's clients send the ranking that serves them best.
        ask: ``ask(asks) -> asks`` is what a behaviour's clients quote, given their true asks as a
            row each. The result is rounded, and kept within the range of quotes.
        goal: ``goal(data) -> (inputs, labels)`` is what a behaviour wants the model to say, given
            what ``turn.data`` is. The share on which it does is the column ``attack_success``.
    """

    check: Callable[..., None] | None = None
    pools: Collection[str] = ()
    needs_classes: bool = False
    contract: str | None = None
    history: int = 0
    review: Callable[..., Any] | None = None
    idle: bool = False
    linear: bool = False
    is_fedavg: bool = False
    server: Callable[..., Any] | None = None
    fast: bool = False
    lies: bool = False
    ask: Callable[..., Any] | None = None
    goal: Callable[..., Any] | None = None

    def __call__(self, function: _Function) -> _Function:
        """Attach these traits to a method, in addition to any that it has.

        Args:
            function: the method.

        Returns:
            The same function.
        """
        given = {
            name: value for name, value in vars(self).items() if value != vars(_NO_TRAITS)[name]
        }
        vars(function)["_scopefl_traits"] = replace(traits_of(function), **given)
        return function


_NO_TRAITS = Traits()


def traits_of(function: object) -> Traits:
    """Return a function's traits. A ``functools.partial`` has those of the function inside it."""
    inner = traits_of(function.func) if isinstance(function, partial) else _NO_TRAITS
    return getattr(function, "_scopefl_traits", inner)


@dataclass(frozen=True)
class Method:
    """A method of any kind, with the options that the config gives it.

    Attributes:
        name: what tables and messages call it.
        parameters: the names that its function takes after its arguments.
        hook_options: the options of each of its traits that is a function.
    """

    name: str
    function: Callable[..., Any]
    options: dict[str, Any]
    parameters: frozenset[str] = frozenset()
    hook_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def traits(self) -> Traits:
        """What the function has declared about itself."""
        return traits_of(self.function)

    def __call__(self, *arguments: object, context: object = None) -> Any:
        """Call the function with its options, and with ``context`` if it has such a parameter."""
        wanted = {"context": context} if context and "context" in self.parameters else {}
        return self._call(self.function, *arguments, **wanted, **self.options)

    def call_hook(self, trait: str, argument: object) -> Any:
        """Call one of the traits that are functions, with the options that it names."""
        return self._call(getattr(self.traits, trait), argument, **self.hook_options.get(trait, {}))

    def _call(self, function: Callable[..., Any], /, *arguments: object, **options: object) -> Any:
        try:
            return function(*arguments, **options)
        except FrozenInstanceError as error:
            raise InputError(
                f"{self.name} {error} of what it is given; change that in place, as with "
                ".update(...), or for bids use bids.replace(...)"
            ) from error
