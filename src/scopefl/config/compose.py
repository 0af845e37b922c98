"""Composing a run's settings from four layers, of which the later win.

1. The defaults in the schema.
2. The presets: the YAML files of the choices, such as ``dataset=cifar10``. Hydra finds and merges
   these.
3. The user's own functions, as in ``mechanism=my.py:f``.
4. The values that the user gives.

Hydra is slow, so it does no more than that for a run that uses only shipped choices. Its own
settings are composed for sweeps, for the user's config folders and for interpolations.
"""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, cast

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.utils import create_config_search_path
from hydra.core.default_element import GroupDefault, ResultDefault
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.types import IntervalSweep
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scopefl.config import Config
from scopefl.config.choices import CONFIGS, GROUPS, PLUGGABLE, choices
from scopefl.config.fields import only_one
from scopefl.config.overrides import first_line, parse, quote
from scopefl.config.request import Request, assign
from scopefl.config.schema import OPEN_ENDED_ROUNDS
from scopefl.config.settings import flatten, suggestion, with_defaults
from scopefl.errors import InputError
from scopefl.methods.references import as_list, describe, is_own, label

MAX_RUNS = 100_000
"""The most runs of one sweep or study."""

PARAMS = re.compile(r"\+*hydra\.sweeper\.params(\.|(?==))")
"""Matches the overrides that a sweep reads itself, and that a single run has no use for."""

# Where a config that Hydra passes around lists the keys that the user set.
_GIVEN = "given_keys"
_SHIPPED_PROVIDERS = ("main", "hydra", "schema")

Settings = dict[str, Any]


class IsSweepError(InputError):
    """The settings describe a sweep, where one run was expected."""


class _Presets(NamedTuple):
    """The merged YAML files, the keys that the user's own files set, and the chosen mechanism."""

    settings: Settings
    given: frozenset[str]
    mechanism: str | None


def compose(overrides: Sequence[str], keywords: Mapping[str, Any]) -> Config:
    """Return the config of one run, for overrides in Hydra's grammar and keyword arguments."""
    overrides = [text for text in overrides if not PARAMS.match(text)]
    loader = Loader(overrides)
    request = Request.of(overrides, keywords, loader.own_groups())
    settings, given, objects = _merge(request)
    if request.for_hydra or not _is_shipped(request) or "${" in repr(request.typed):
        composed = loader.with_hydra(request, settings, given, overrides, RunMode.RUN)
        if composed.hydra.mode == RunMode.MULTIRUN:
            raise IsSweepError("hydra.mode=MULTIRUN asks for a sweep; start it with `scopefl run`")
        settings = _resolved(composed)
        settings["out"] = settings["out"] or hydra_setting(composed, "run.dir") or None
    for key, value in (objects | request.keywords).items():
        assign(settings, key, value)
    return _new_config(settings, given)


def to_config(composed: DictConfig) -> Config:
    """Return the config of a run that a ``Loader`` has composed."""
    return _new_config(_resolved(composed), set(composed[_GIVEN]))


def section_of(group: str, choice: Any) -> Settings:
    """Return a group's section as one choice makes it, with the defaults."""
    settings, _, objects = _merge(Request(choices={group: choice}))
    for key, value in objects.items():
        assign(settings, key, value)
    section: Settings = settings[group]
    return section


def hydra_setting(composed: DictConfig, key: str) -> Any:
    """Return one of Hydra's own settings, such as ``run.dir``, with interpolations resolved."""
    with _plain_errors():
        return OmegaConf.select(composed, f"hydra.{key}")


def _new_config(settings: Settings, given: set[str]) -> Config:
    flat = flatten(settings)
    if (flat.get("stop.seconds") or flat.get("stop.spent")) and "rounds" not in given:
        settings["rounds"] = OPEN_ENDED_ROUNDS
    return Config.parse(settings, given)


def _resolved(composed: DictConfig) -> Settings:
    keys = [str(key) for key in composed if key not in ("hydra", _GIVEN)]
    with _plain_errors():
        settings = OmegaConf.to_container(OmegaConf.masked_copy(composed, keys), resolve=True)
    return with_defaults(cast("Settings", settings))


def _merge(request: Request) -> tuple[Settings, set[str], Settings]:
    """Merge the layers, up to the typed values.

    Returns:
        The nested settings, the keys that the user set, and the plug-ins by dotted key. The
        settings hold only the names of those, since Hydra cannot carry a Python object.
    """
    presets = _presets(request)
    settings = copy.deepcopy(presets.settings)
    for group, choice in request.choices.items():
        if group == "scenario" and isinstance(choice, list):
            settings[group] = settings.get(group, {}) | _mix_scenarios(choice, request)
        elif _is_plugin(group, choice):
            settings[group] = settings.get(group, {}) | {"name": label(choice), "function": choice}
            if group == "partition":  # The function's own default counts, and not Dirichlet's.
                settings[group].setdefault("alpha", None)
    _keep_presets_bidding(settings, presets.mechanism, request)
    settings = with_defaults(settings)

    objects = {}
    for group in PLUGGABLE:
        function = settings[group].get("function")
        if not all(isinstance(each, str) for each in as_list(function)):
            objects[f"{group}.function"] = function
            settings[group]["function"] = describe(function)
    for key, value in request.typed.items():
        assign(settings, key, value, is_added=key in request.added)
    for key in request.removed:
        *parents, name = key.split(".")
        assign(settings, key, None)
        del _section(settings, parents)[name]

    given = {*presets.given, *flatten(request.typed), *request.keywords}
    given |= {f"{group}.name" for group in request.choices if group != "experiment"}
    return settings, given, objects


def _section(settings: Settings, path: Sequence[str]) -> Settings:
    return _section(settings[path[0]], path[1:]) if path else settings


def _is_plugin(group: str, choice: Any) -> bool:
    return group in PLUGGABLE and is_own(choice)


def _mix_scenarios(members: list[Any], request: Request) -> Settings:
    """Return the section for ``scenario=[a,b]``, with the options of each member."""
    if not members or not all(isinstance(each, str) or callable(each) for each in members):
        raise InputError("scenario takes a list of names, as in scenario=[label_flip,free_riders]")
    names, functions, options = [], [], Settings()
    for member in members:
        section = {"name": label(member), "function": member}
        if not is_own(member):
            section = dict(_presets(_with_choices(request, scenario=member)).settings["scenario"])
        names.append(section.pop("name"))
        functions += as_list(section.pop("function", None) or names[-1])
        section.pop("fraction", None)
        for option, value in section.items():
            key = f"scenario.{option}"
            is_settled = key in request.typed or key in request.keywords
            if options.setdefault(option, value) != value and not is_settled:
                raise InputError(
                    f"these scenarios share {key}, but set it to {options[option]} and {value}; "
                    f"choose one value, as in {key}={value}"
                )
    return {"name": "+".join(names), "function": functions, **options}


def _keep_presets_bidding(settings: Settings, mechanism: str | None, request: Request) -> None:
    """If the user's own bidding has replaced the mechanism's, put that one back before it.

    The run is then no longer the preset, so the mechanism's name gains the bidding's.
    """
    own = settings.get("bidding", {})
    if not mechanism or not is_own(own.get("function")) or isinstance(own["function"], list):
        return
    alone = Request(choices={"mechanism": mechanism}, for_hydra=request.for_hydra)
    first = _presets(alone).settings.get("bidding")
    if first and first["name"] != "paper" and not first.get("function"):
        name = own.get("name") or label(own["function"])
        both = {"name": f"{first['name']}+{name}", "function": [first["name"], own["function"]]}
        settings["bidding"] = first | own | both
        settings["mechanism"]["name"] += f"+{name}"


def _with_choices(request: Request, **choices: Any) -> Request:
    """Return a request for some choices, with the same experiment and config folders."""
    experiment = {"experiment": request.choices.get("experiment", [])}
    return Request(choices=experiment | choices, for_hydra=request.for_hydra)


def _preset_names(group: str, choice: Any) -> list[str]:
    """Return the names of the YAML files that a choice stands for."""
    if group == "dataset" and is_own(choice):
        return ["custom"]
    if _is_plugin(group, choice) or (group == "scenario" and isinstance(choice, list)):
        return []
    return [str(name) for name in as_list(choice)]


def _choice_overrides(request: Request) -> list[str]:
    overrides = []
    for group, choice in sorted(request.choices.items()):
        names = [quote(name) for name in _preset_names(group, choice)]
        overrides.append(
            f"{group}={names[0]}" if len(names) == 1 else f"{group}=[{','.join(names)}]"
        )
    return overrides + request.own_groups


def _is_shipped(request: Request) -> bool:
    """Tell whether all the YAML files of a request are the package's own, which never change."""
    return not request.own_groups and all(
        name in choices(group)
        for group, choice in request.choices.items()
        for name in _preset_names(group, choice)
    )


def _presets(request: Request) -> _Presets:
    if _is_shipped(request):
        return _shipped_presets(tuple(_choice_overrides(request)))
    overrides = _choice_overrides(request) + _search_path(request.for_hydra)
    return Loader().presets(overrides, with_hydra=True)


@cache
def _shipped_presets(overrides: tuple[str, ...]) -> _Presets:
    return Loader().presets(overrides, with_hydra=False)


def _search_path(overrides: Sequence[str]) -> list[str]:
    return [text for text in overrides if text.startswith("hydra.searchpath=")]


class Loader(ConfigLoaderImpl):
    """Hydra's config loader, with the schema's defaults and the form ``mechanism=my.py:f``.

    Sweepers and launchers compose each run through it. It leaves ``GlobalHydra`` alone, so it also
    works inside a user's own Hydra application.

    Args:
        overrides: those of the command, of which it needs ``hydra.searchpath``.
    """

    def __init__(self, overrides: Sequence[str] = ()) -> None:
        setup_globals()
        if not version.base_at_least("1.2"):
            version.setbase("1.3")
        super().__init__(create_config_search_path(str(CONFIGS)))
        self._search_path = _search_path(overrides)

    def get_group_options(self, group_name: str, *_: Any, **__: Any) -> list[str]:
        """Return what ``glob(*)`` stands for. ``dataset=custom`` is nothing without a path."""
        found = super().get_group_options(
            group_name, ObjectType.CONFIG, "config", self._search_path
        )
        return [name for name in found if name != "custom"]

    def own_groups(self) -> set[str]:
        """Return the groups that only the user's config folders have."""
        if not self._search_path:
            return set()
        with _plain_errors():
            found = super().get_group_options("", ObjectType.GROUP, "config", self._search_path)
        return {*found} - {*GROUPS, "hydra"}

    def values(self, text: str) -> list[str]:
        """Return an override for each value that one sweeps over, or the ends of an interval."""
        override = parse(text, self)
        if not override.is_sweep_override():
            return [text]
        if override.is_hydra_override():
            raise InputError(f"Hydra cannot sweep over its own settings, as in {text}")
        sweep = override.value()
        if isinstance(sweep, IntervalSweep):
            found = [str(sweep.start), str(sweep.end)]
        else:
            found = list(islice(override.sweep_string_iterator(), MAX_RUNS + 1))
        if len(found) > MAX_RUNS:
            raise InputError(f"{text} has over {MAX_RUNS:,} values, which is the limit; give fewer")
        if not found:
            raise InputError(f"{text} names no values; list them, as in seed=0,1,2")
        return [f"{override.get_key_element()}={value}" for value in found]

    def load(self, overrides: Sequence[str]) -> DictConfig:
        """Compose one run, with Hydra's own settings under ``hydra``."""
        return self.load_configuration("config", list(overrides), RunMode.RUN)

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *_: Any, **__: Any
    ) -> DictConfig:
        """Compose one run for Hydra. The config of a whole sweep is that of its first run."""
        overrides = [text for text in overrides if not PARAMS.match(text)]
        request = Request.of([self.values(text)[0] for text in overrides], {}, self.own_groups())
        settings, given, _objects = _merge(request)
        for key, value in request.keywords.items():
            assign(settings, key, value)
        composed = self.with_hydra(request, settings, given, overrides, run_mode)
        if run_mode == RunMode.MULTIRUN and composed.hydra.sweeper.get("params"):
            composed.hydra.sweeper.params = {}  # The sweep has made them overrides.
        return composed

    def with_hydra(
        self,
        request: Request,
        settings: Settings,
        given: set[str],
        overrides: Sequence[str],
        run_mode: RunMode,
    ) -> DictConfig:
        """Return merged settings together with Hydra's own, in the form that Hydra works with."""
        with _plain_errors():
            chosen = _choice_overrides(request) + request.for_hydra
            composed = super().load_configuration("config", chosen, run_mode, from_shell=False)
            with open_dict(composed):
                for key, value in {**settings, _GIVEN: sorted(given)}.items():
                    composed[key] = value
        of_run = [each for each in map(parse, overrides) if not each.is_hydra_override()]
        composed.hydra.overrides.task = [each.input_line for each in of_run]
        job = composed.hydra.job
        job.override_dirname = get_overrides_dirname(of_run, **job.config.override_dirname)
        return composed

    def presets(self, overrides: Sequence[str], with_hydra: bool) -> _Presets:
        """Merge the YAML files of some choices.

        Args:
            overrides: the choices, and the search path.
            with_hydra: whether a file may choose in Hydra's own groups, such as its launcher.
        """
        with _plain_errors():
            parsed, repo = self._parse_overrides_and_create_caching_repo("config", list(overrides))
            listed = create_defaults_list(repo, "config", parsed, with_hydra, skip_missing=False)
            files = [each for each in listed.defaults if not str(each.package).startswith("hydra")]
            _refuse_lists(files)
            given: set[str] = set()
            for file in files:
                loaded = self._load_single_config(file, repo)
                is_experiment = str(file.config_path).startswith("experiment/")
                if is_experiment or loaded.provider not in _SHIPPED_PROVIDERS:
                    given |= flatten(cast("Settings", OmegaConf.to_container(loaded.config))).keys()
                    chosen = [e for e in loaded.defaults_list or () if isinstance(e, GroupDefault)]
                    given |= {f"{str(each.group).lstrip('/')}.name" for each in chosen}
            composed = self._compose_config_from_defaults_list(files, repo)
        settings = cast("Settings", OmegaConf.to_container(composed))
        del settings["hydra"]
        of_run = frozenset(key for key in given if not key.startswith("hydra"))
        mechanism = listed.overrides.known_choices.get("mechanism")
        return _Presets(settings, of_run, mechanism if isinstance(mechanism, str) else None)


def _refuse_lists(files: Sequence[ResultDefault]) -> None:
    """Refuse a list of choices in a YAML file, which Hydra would merge so that the last wins."""
    chosen = [str(each.config_path) for each in files if each.parent == "config"]
    for group in GROUPS:
        names = [path.partition("/")[2] for path in chosen if path.startswith(f"{group}/")]
        if len(names) > 1 and group == "scenario":
            raise InputError(
                "a defaults list cannot mix scenarios; set scenario.name, scenario.fraction and "
                f"scenario.function: [{', '.join(names)}] in that file"
            )
        if len(names) > 1 and group != "experiment":
            raise InputError(only_one(group, names))


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Put the errors of Hydra and OmegaConf into plain words."""
    try:
        yield
    except InputError:
        raise
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        known = error.options or ["(none installed)"]
        raise InputError(
            f"unknown {group} {name!r}.{suggestion(name, known)} "
            f"The choices are: {', '.join(known)}"
        ) from None
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
        cause = first_line(error.__cause__ or error)
        raise InputError(f"the settings do not compose: {cause}") from None
