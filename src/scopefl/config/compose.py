"""Composing settings with Hydra, and putting its errors into plain words."""

import difflib
import json
import re
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any, cast

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import IConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.default_element import ResultDefault
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scopefl.config.choices import CONFIGS, GROUPS
from scopefl.config.overrides import first_line, names_a_file, parse, quote, value_of
from scopefl.config.run import only_one
from scopefl.config.settings import flatten
from scopefl.errors import InputError
from scopefl.methods import references
from scopefl.methods.kinds import KINDS

# A sweep reads these overrides itself, and a single run has no use for them.
PARAMS = re.compile(r"\+*hydra\.sweeper\.params(\.|(?==))")
_FAILURES = (HydraException, OmegaConfBaseException, YAMLError, ValueError)


class IsSweepError(InputError):
    """The settings describe a sweep, where one run was expected."""


def compose(overrides: Sequence[str]) -> dict[str, Any]:
    """Return the nested settings of one run, for overrides such as ``dataset=mnist``."""
    composed = Loader().load(overrides)
    if composed.hydra.mode == RunMode.MULTIRUN:
        raise IsSweepError("hydra.mode=MULTIRUN asks for a sweep; start it with `scopefl run`")
    return run_settings(composed)


def run_settings(composed: DictConfig) -> dict[str, Any]:
    """Without ``out``, a run goes where ``hydra.run.dir`` says."""
    settings = to_settings(composed)
    if settings.get("out", "") is None:
        settings["out"] = hydra_setting(composed, "run.dir") or None
    return settings


def hydra_setting(composed: DictConfig, key: str) -> Any:
    try:
        return OmegaConf.select(composed, f"hydra.{key}")
    except _FAILURES as error:
        raise _not_composed(error) from None


def to_settings(composed: DictConfig) -> dict[str, Any]:
    own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    try:
        return cast("dict[str, Any]", OmegaConf.to_container(own, resolve=True))
    except _FAILURES as error:
        raise _not_composed(error) from None


class Loader(ConfigLoaderImpl):
    """Hydra's loader, which also knows our short forms, such as ``mechanism=my.py:f``.

    Sweepers and launchers compose each run through it, so the short forms work in all of them.
    It leaves ``GlobalHydra`` to a user's own application.
    """

    def __init__(self, overrides: Sequence[str] = ()) -> None:
        """``glob(*)`` also looks in the folders that ``hydra.searchpath`` has in ``overrides``."""
        setup_globals()
        if not version.base_at_least("1.2"):
            version.setbase("1.3")
        super().__init__(create_config_search_path(str(CONFIGS)))
        self._searched = [text for text in overrides if text.startswith("hydra.searchpath=")]

    def get_group_options(self, group_name: str, *_: Any, **__: Any) -> list[str]:
        """What ``glob(*)`` stands for. ``custom`` is no choice until it is given a function."""
        found = super().get_group_options(group_name, ObjectType.CONFIG, "config", self._searched)
        return [name for name in found if name != "custom"]

    def load(self, overrides: Sequence[str]) -> DictConfig:
        return self.load_configuration("config", list(overrides), RunMode.RUN)

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *_: Any, **__: Any
    ) -> DictConfig:
        """The config of a whole sweep is that of its first run."""
        overrides = [text for text in overrides if not PARAMS.match(text)]
        typed = [parse(override) for override in overrides]
        firsts = [self.values(each)[0] for each in overrides]
        choices = [text for text in firsts if _chooses(parse(text))]
        # Values that a short form brings go first, so that the user's own win.
        long = [each for text in choices for each in self._spell_out(text, choices, firsts)]
        long += [text for text in firsts if text not in choices]
        try:
            composed = super().load_configuration(config_name, long, run_mode, from_shell=False)
        except InputError:
            raise
        except MissingConfigException as error:
            group, _slash, name = str(error.missing_cfg_file).rpartition("/")
            known = error.options or ["(none installed)"]
            raise InputError(
                f"unknown {group} {name!r}.{_suggest(name, known)} "
                f"The choices are: {', '.join(known)}"
            ) from None
        except _FAILURES as error:
            found = re.match(r"Could not override '([^']+)'", str(error))
            if found and choices != firsts and not found[1].startswith("hydra"):
                raise unknown_key(found[1], to_settings(self.load(choices))) from None
            raise _not_composed(error) from None
        composed.hydra.overrides.task = [o.input_line for o in typed if not o.is_hydra_override()]
        if run_mode == RunMode.MULTIRUN and composed.hydra.sweeper.get("params"):
            composed.hydra.sweeper.params = {}  # The sweep has made them overrides.
        return composed

    def values(self, text: str) -> list[str]:
        """Return an override for each value that one sweeps over, or the ends of an interval."""
        override = parse(text, self)
        if not override.is_sweep_override():
            return [text]
        if override.is_hydra_override():
            raise InputError(f"Hydra cannot sweep over its own settings, as in {text}")
        if isinstance(sweep := override.value(), IntervalSweep):
            found = [str(sweep.start), str(sweep.end)]
        else:
            found = list(override.sweep_string_iterator())
        if not found:
            raise InputError(f"{text} names no values; list them, as in seed=0,1,2")
        return [f"{override.get_key_element()}={value}" for value in found]

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        """Hydra merges a list of choices in a YAML file, and the last would run alone."""
        chosen = [str(each.config_path) for each in defaults if each.parent == "config"]
        for group in {*GROUPS} - {"experiment"}:
            names = [path.partition("/")[2] for path in chosen if path.startswith(f"{group}/")]
            if len(names) > 1 and group == "scenario":
                raise InputError(
                    "a defaults list cannot mix scenarios; choose custom there, "
                    f"and set scenario.function to [{', '.join(names)}]"
                )
            if len(names) > 1:
                raise InputError(only_one(group, names))
        return super()._compose_config_from_defaults_list(defaults, repo)

    def _spell_out(self, text: str, choices: list[str], overrides: list[str]) -> list[str]:
        override = parse(text)
        group, value = override.key_or_group.removesuffix(".name"), value_of(override)
        if group not in GROUPS or override.is_delete():
            return [text]
        if isinstance(value, list) and group != "experiment":
            others = [other for other in choices if other != text]
            return _mixture(group, value, others, {parse(o).key_or_group for o in overrides})
        if not names_a_file(group, value):
            return [f"{group}={override.get_value_element_as_str()}"]
        if group == "devices":
            return [f"devices.path={quote(str(value))}"]
        return _custom(group, references.label(value), quote(str(value)))


def unknown_key(key: str, settings: dict[str, Any]) -> InputError:
    """Return the error for a key that the chosen groups do not have."""
    known = flatten(settings)
    section, _, _ = key.rpartition(".")
    if siblings := [name for name in known if name.startswith(f"{section}.")]:
        chosen = f" with {section}={known[f'{section}.name']}" if section in GROUPS else ""
        choices = f"The keys{chosen} are: {', '.join(siblings)}"
    else:
        choices = f"The keys are: {', '.join(sorted({*settings, *GROUPS}))}"
    if section in KINDS and known.get(f"{section}.function"):
        choices += f". Give an option of your own function as +{key}=VALUE"
    return InputError(f"unknown key {key!r}.{_suggest(key, {*known, *GROUPS})} {choices}")


def _chooses(override: Override) -> bool:
    key = override.key_or_group
    chooses = key in (*GROUPS, "partition.name", "hydra.searchpath")
    return chooses and not isinstance(value_of(override), dict)


def _custom(group: str, name: str, function: str) -> list[str]:
    return [f"{group}=custom", f"{group}.function={function}", f"{group}.name={quote(name)}"]


def _mixture(group: str, members: list[Any], choices: list[str], given: set[str]) -> list[str]:
    """Spell out ``scenario=[a,b]``, with the options in each one's YAML."""
    if group != "scenario":
        raise InputError(only_one(group, members))
    if not members or not all(isinstance(member, str) for member in members):
        raise InputError("scenario takes a list of names, as in scenario=[label_flip,free_riders]")
    names, functions, options = [], [], dict[str, Any]()
    bearing = [c for c in choices if parse(c).key_or_group in ("experiment", "hydra.searchpath")]
    for member in members:
        section = _scenario(member, *bearing) if bearing else dict(_plain_scenario(member))
        names.append(section.pop("name"))
        function = section.pop("function", None) or names[-1]
        functions += function if isinstance(function, list) else [function]
        del section["fraction"]
        for key, value in flatten(section, "scenario.").items():
            if options.setdefault(key, value) != value and key not in given:
                raise InputError(
                    f"these scenarios share {key}, but set it to {options[key]} and {value}; "
                    f"choose one value, as in {key}={value}"
                )
    brought = [f"++{key}={json.dumps(value)}" for key, value in options.items()]
    return _custom(group, "+".join(names), f"[{','.join(map(quote, functions))}]") + brought


def _scenario(member: str, *choices: str) -> dict[str, Any]:
    value = member if member.isidentifier() else quote(member)
    return dict(to_settings(Loader().load([*choices, f"scenario={value}"]))["scenario"])


# Composing takes a quarter of a second for each member, and a study does it for each setting.
_plain_scenario = cache(_scenario)


def _suggest(word: str, choices: Collection[str]) -> str:
    """Name the choices that are spelt most like the word, in whole or in their last part."""
    closest = partial(difflib.get_close_matches, word, n=1, cutoff=0.75)
    ends = closest({choice.rpartition(".")[2] for choice in choices})
    moved = sorted(c for c in choices if "." in word and c.endswith(word[word.rfind(".") :]))
    close = moved or closest(choices) or sorted(c for c in choices if c.rpartition(".")[2] in ends)
    return f" Did you mean {' or '.join(map(repr, close))}?" if close else ""


def _not_composed(error: BaseException) -> InputError:
    return InputError(f"the settings do not compose: {first_line(error.__cause__ or error)}")
