"""What a study is made of, as its file says it."""

import math
from collections.abc import Mapping
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from scopefl.config.arguments import new_config
from scopefl.config.compose import MAX_RUNS
from scopefl.config.layers import in_folder, merged, read_yaml, typed_values
from scopefl.config.settings import flatten, public_settings
from scopefl.errors import InputError
from scopefl.system.messages import some

# Each setting is composed and checked before the first run starts.
_MAX_SETTINGS = 10_000

Settings = dict[str, Any]
Cell = tuple[str, str]
"""The names of a world and of a method."""


class Entry(NamedTuple):
    """One run of a study: the names of its ``world`` and its ``method``, and its ``seed``."""

    world: str
    method: str
    seed: int

    def __str__(self) -> str:
        return f"{self.world}, {self.method}, seed {self.seed}"


def _with_text_names(given: Any) -> Any:
    """Return settings by name, with each name as text.

    YAML reads a name such as 0.1 as a number, and a name without settings as null.
    """
    if not isinstance(given, Mapping):
        return given
    names = [*map(str, given)]
    for name, text in zip(given, names, strict=True):
        if isinstance(name, bool | None) or not text.strip():
            raise ValueError(f"a name reads as {name!r}; put one such as yes, no or off in quotes")
        if names.count(text) > 1:
            raise ValueError(f"the name {text} is given twice")
    return {str(name): {} if value is None else value for name, value in given.items()}


def _as_seed_list(seeds: Any) -> Any:
    """Return seeds as a list, and refuse what could be read in two ways."""
    if type(seeds) is int:
        raise ValueError(f"list the seeds, as in [0, 1, 2]; {seeds} could be one seed or a count")
    if isinstance(seeds, str):
        raise ValueError(f"list the seeds, as in [0, 1, 2], and not as {seeds!r:.40}")
    if isinstance(seeds, range) and seeds[MAX_RUNS:]:
        raise ValueError(f"{seeds} is over the limit of {MAX_RUNS:,} runs; give fewer seeds")
    return list(seeds) if isinstance(seeds, range) else seeds


_Named = Annotated[dict[str, Settings], BeforeValidator(_with_text_names), Field(min_length=1)]
_Names = list[Annotated[str, BeforeValidator(str)]]
_Seeds = Annotated[list[Annotated[int, Field(ge=0, strict=True)]], BeforeValidator(_as_seed_list)]
_FORMS = {
    "worlds": "{skewed: {partition.alpha: 0.1}}",
    "methods": "{Random: {mechanism: random}}",
    "tune.": "{training.epochs: [1, 2]}",
}


class Study(BaseModel):
    """Methods, the worlds in which they are compared, and the seeds for tuning and for reporting.

    A run has the settings of ``base``, then its world's, its method's and the tuned ones.

    Attributes:
        tuning_seeds: those to tune on, none of which may be among the reported ``seeds``.
        tune: for a method, the values to try by key, in every combination, or a list of settings.
        tune_in: for a method, the only worlds in which it is tuned. In the others it has its first
            setting.
        tune_over: the last share of a run over which its validation accuracy or R² is averaged.
        tuning_size: if set, tuning goes by so many further held-out training examples, which no
            method sees, and not by the validation set.
        baseline: the method from which the report shows differences.
        target: the test accuracy or R² to which the report times the methods.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    base: Settings = {}
    worlds: _Named = {"default": {}}
    methods: _Named
    tune: Annotated[dict[str, Settings | list[Settings]], BeforeValidator(_with_text_names)] = {}
    tune_in: Annotated[dict[str, _Names], BeforeValidator(_with_text_names)] = {}
    tuning_seeds: _Seeds = []
    seeds: Annotated[_Seeds, Field(min_length=1)]
    tune_over: Annotated[float, Field(ge=0, le=1)] = 0
    tuning_size: Annotated[int, Field(gt=0, strict=True)] | None = None
    baseline: str | None = None
    target: Annotated[float, Field(gt=0, le=1)] | None = None

    @classmethod
    def load(cls, source: "Study | Mapping[str, Any] | str | PathLike[str]") -> "Study":
        """Read and check a study, whose ``source`` is its file or a dict of that form."""
        if isinstance(source, Study):
            return source
        place, content = "the study", source
        if not isinstance(source, Mapping):
            file = Path(source).expanduser()
            place, content = str(file), in_folder(file.parent, "", read_yaml(file))
        if not isinstance(content, Mapping):
            raise InputError(f"{place} is no study: it needs the keys methods and seeds")
        try:
            return cls.model_validate({k: v for k, v in content.items() if v is not None})
        except ValidationError as error:
            raise InputError(f"{place}: {_explain(error)}") from None

    def changed(self, **fields: Any) -> "Study":
        """Return the study with other ``fields``, checked again."""
        return self.load(dict(self) | fields)

    def only(self, worlds: list[str] | None = None, methods: list[str] | None = None) -> "Study":
        """Return the study of some ``worlds`` and ``methods``. None stands for all."""
        kept = {}
        for kind, names, known in ("world", worlds, self.worlds), ("method", methods, self.methods):
            unknown = [name for name in names or () if name not in known]
            if unknown:
                hint = f". Settings go before --{kind}s" if "=" in unknown[0] else ""
                raise InputError(
                    f"no {kind} is called {unknown[0]!r}; choose from {[*known]}{hint}"
                )
            kept[f"{kind}s"] = {name: known[name] for name in names or known}
        tune = {name: grid for name, grid in self.tune.items() if name in kept["methods"]}
        tune_in = {
            name: [world for world in worlds if world in kept["worlds"]]
            for name, worlds in self.tune_in.items()
            if name in tune
        }
        baseline = self.baseline if self.baseline in kept["methods"] else None
        return self.changed(**kept, tune=tune, tune_in=tune_in, baseline=baseline)

    def candidates(self, method: str, world: str | None = None) -> list[Settings]:
        """Return the settings that a ``method`` tries in a ``world``, or wherever it is tuned.

        A method without tuning has the empty setting.
        """
        grid = self.tune.get(method, {})
        if not isinstance(grid, list):
            values = flatten(grid)
            grid = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
        is_tuned = world is None or world in self.tune_in.get(method, [world])
        return [flatten(each) for each in (grid if is_tuned else grid[:1])]

    def settings(self, world: str, method: str, *more: Mapping[str, Any]) -> Settings:
        """Return what the study sets for a ``method`` in a ``world``, with ``more`` over it."""
        return merged([self.base, self.worlds[world], self.methods[method], *more])

    def resolve(self, world: str, method: str, *overrides: str, **settings: Any) -> Settings:
        """Return the whole config of a ``method``'s untuned run in a ``world``.

        ``overrides`` and ``settings`` go over the study's own.
        """
        typed = {key: each[0] for key, each in typed_values(overrides)[0].items()}
        return public_settings(new_config([], self.settings(world, method, typed, settings)))

    @model_validator(mode="after")
    def _check_seeds(self) -> Self:
        shared = sorted({*self.seeds} & {*self.tuning_seeds})
        if shared:
            raise ValueError(
                f"tuning_seeds and seeds share {some(shared)}, which would flatter the tuned "
                "methods; tune on seeds that you do not report"
            )
        for name, seeds in ("seeds", self.seeds), ("tuning_seeds", self.tuning_seeds):
            if len({*seeds}) < len(seeds):
                raise ValueError(f"{name} has a seed twice; list each once")
        if self.tune and not self.tuning_seeds:
            raise ValueError("tune needs tuning_seeds, as in tuning_seeds: [100, 101]")
        return self

    @model_validator(mode="after")
    def _check_methods(self) -> Self:
        for key, names, among in (
            ("tune", [*self.tune], "methods"),
            ("tune_in", [*self.tune_in], "tune"),
            ("tune_in", [world for each in self.tune_in.values() for world in each], "worlds"),
            ("baseline", [self.baseline], "methods"),
        ):
            known = [*getattr(self, among)]
            unknown = [name for name in names if name not in (*known, None)]
            if unknown:
                raise ValueError(f"{key} names {unknown[0]!r}, but {among} has {known}")
        for method, grid in self.tune.items():
            lists = [grid] if isinstance(grid, list) else flatten(grid).values()
            if not grid or not all(isinstance(each, list | tuple) and each for each in lists):
                raise ValueError(
                    f"tune.{method} must list the values to try, as in {{training.epochs: [1, 2]}}"
                )
        self._check_size()
        layers = [self.base, *self.worlds.values(), *self.methods.values()]
        for layer in layers + [each for name in self.tune for each in self.candidates(name)]:
            if "seed" in layer:
                raise ValueError("a study sets each run's seed; list them under seeds")
            if "out" in layer:
                raise ValueError("a study sets each run's folder; give out= with the command")
        return self

    def _check_size(self) -> None:
        """Refuse a study that is too large, before any grid is spelt out."""
        cells = len(self.worlds) * len(self.methods)
        tried = largest = 0
        for method, grid in self.tune.items():
            sizes = [len(grid)] if isinstance(grid, list) else map(len, flatten(grid).values())
            count = math.prod(sizes)
            tried += count * len(self.tune_in.get(method, self.worlds))
            largest = max(largest, count)
        settings = max(cells, tried, largest)
        if settings > _MAX_SETTINGS:
            raise ValueError(
                f"its worlds, methods and tune make {settings:,} settings, and the limit is "
                f"{_MAX_SETTINGS:,}. Try fewer values, or search with Optuna in a sweep"
            )
        runs = cells * len(self.seeds) + tried * len(self.tuning_seeds)
        if runs > MAX_RUNS:
            raise ValueError(
                f"it has {runs:,} runs, and the limit is {MAX_RUNS:,}; give fewer seeds"
            )


def _explain(failure: ValidationError) -> str:
    """Put pydantic's most telling complaint into one plain sentence."""
    error = max(failure.errors(), key=lambda each: each["type"] == "extra_forbidden")
    key = ".".join(map(str, error["loc"][:2]))
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "extra_forbidden":
        return f"unknown key {key!r}. The keys are: {', '.join(Study.model_fields)}"
    if error["type"] in ("missing", "too_short"):
        return f"it has no {key}"
    if error["type"] == "dict_type":
        form = _FORMS.get(key) or _FORMS.get(f"{error['loc'][0]}.", "{mechanism: random}")
        return f"{key} must hold settings, as in {form}, not {error['input']!r:.60}"
    return f"{key} is {error['input']!r:.60}: {error['msg'].replace('Input', 'it', 1)}"
