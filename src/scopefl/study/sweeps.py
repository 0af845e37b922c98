"""What a sweep consists of: its folder, what varies, and the folder of each run."""

import math
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from scopefl.api import fresh_folder
from scopefl.config import Config
from scopefl.config.compose import PARAMS, Loader, hydra_setting, to_config
from scopefl.config.fingerprints import changes, fingerprints
from scopefl.config.loading import check_options
from scopefl.config.overrides import names_a_file, normalise, parse, quote, value_of
from scopefl.config.settings import RUNTIME_KEYS, flatten, identity, is_among, public_settings
from scopefl.errors import InputError
from scopefl.runfolder.folder import INFO, read_header, requested_settings
from scopefl.system.messages import warn

_LONGEST_NAME = 150
_DEFAULT_DIR = "${out}/.hydra"


@dataclass(frozen=True)
class Sweep:
    """``overrides`` are for Hydra, and ``fixed`` are the keys among them that do not vary.

    Attributes:
        known: the names of the runs that ``out`` holds already, by their identities.
        outdated: the names of those among them that predate a corrected result.
        searches: the sweeper chooses each run by the results so far, as Optuna does.
        runs: how many there will be, if that is known.
        bookkeeping: where Hydra, its sweeper and its launcher write.
    """

    out: Path
    overrides: list[str]
    fixed: frozenset[str]
    known: dict[str, str]
    outdated: frozenset[str]
    searches: bool
    runs: int | None
    bookkeeping: Path

    def folder(self, config: Config, hydra: DictConfig) -> Path:
        """A run that is here under another name is found, so that a sweep can grow in any key."""
        name = self.known.get(identity(public_settings(config))) or self._new_name(config, hydra)
        while name in self.outdated:
            name += ",corrected"
        return self.out / name

    def _new_name(self, config: Config, hydra: DictConfig) -> str:
        if hydra.sweep.subdir != ".":
            return str(hydra.sweep.subdir)
        given = {key: value for key, _, value in (o.partition("=") for o in hydra.overrides.task)}
        # Mechanism and seed always appear, as most sweeps grow in them.
        parts = {"mechanism": given.get("mechanism", config.mechanism.name)}
        parts |= {key: given[key] for key in sorted(given.keys() - self.fixed - {"seed", "out"})}
        if parts.get("scenario", "").startswith("["):
            parts["scenario"] = config.scenario.name
        words = [f"{key}={_short(key, value)}" for key, value in parts.items()]
        name = ",".join([*words, f"seed={config.seed}"])
        safe = re.sub(r"[^\w=,.+-]", "_", name)[:_LONGEST_NAME]
        return name if safe == name else f"{safe}-{zlib.crc32(name.encode()):08x}"


def plan_sweep(overrides: Sequence[str], mix_code: bool) -> Sweep:
    """Try each swept value once, so that a typo in the last run stops the first."""
    loader = Loader(overrides)
    typed = _with_params(loader, overrides)
    values = {text.partition("=")[0]: loader.values(text) for text in typed}
    firsts = {key: each[0] for key, each in values.items()}
    composed = loader.load(list(firsts.values()))
    configs = [to_config(composed)] + [
        to_config(loader.load(list((firsts | {key: value}).values())))
        for key, each in values.items()
        for value in each[1:]
    ]
    for config in configs:
        check_options(config)
    sweeper = composed.hydra.sweeper
    searches = not sweeper._target_.endswith(".BasicSweeper")
    _check_ranges(typed, values, searches)

    given = hydra_setting(composed, "sweep.dir") if _has_own_dir(composed) else None
    out = configs[0].out or (
        Path(given).expanduser().absolute() if given else fresh_folder("sweep")
    )
    if (out / INFO).exists():
        raise InputError(f"{out} holds a single run; choose another out= for the sweep")
    for config in [] if mix_code else configs:
        refuse_changed_code(out, config)
    faults = {folder.name: info["faults"] for folder, info, _ in runs_in(out) if info["faults"]}
    for text in dict.fromkeys(fault["text"] for each in faults.values() for fault in each.values()):
        warn(f"{out} has runs from before a correction, which are kept but not reused: {text}")
    bookkeeping = Path(given) if given and configs[0].out else out / ".hydra"
    listed = [_listed(text, values[text.partition("=")[0]]) for text in typed]
    fixed = frozenset(key for key, each in values.items() if len(each) == 1)
    # Runs that differ only in where they happen are alike in settings, but are meant to be apart.
    repeats = any(is_among(key, RUNTIME_KEYS) for key in values.keys() - fixed)
    return Sweep(
        out,
        [*listed, f"out={quote(str(out))}", f"hydra.sweep.dir={quote(str(bookkeeping))}"],
        fixed,
        {} if repeats else _known(out),
        frozenset(faults),
        searches,
        sweeper.get("n_trials") if searches else math.prod(map(len, values.values())),
        bookkeeping,
    )


def refuse_changed_code(out: Path, config: Config) -> None:
    """Keep a plug-in's new version out of a sweep that has runs of its old one."""
    code = fingerprints(config)
    for folder, info, _ in runs_in(out) if code else ():
        if changed := changes(info, code):
            raise InputError(
                f"code has changed since {folder} was run: {changed[0]}. "
                "Choose another out=, or add --mix-code if the change alters no result"
            )


def _with_params(loader: Loader, overrides: Sequence[str]) -> list[str]:
    """Make ``hydra.sweeper.params`` plain overrides, which yield to those that were typed."""
    params = loader.load(overrides).hydra.sweeper.get("params") or OmegaConf.create()
    listed = flatten(dict(OmegaConf.to_container(params, resolve=False)))  # type: ignore[arg-type]
    plain = [text for text in overrides if not PARAMS.match(text)]
    for text in filter(PARAMS.match, overrides):
        key, _, typed = PARAMS.sub("", text).partition("=")
        value = value_of(parse(text))
        if not key and not isinstance(value, dict):
            raise InputError("give hydra.sweeper.params as in +hydra.sweeper.params.seed=0,1,2")
        listed |= (
            value if isinstance(value, dict) else {key: value if isinstance(value, str) else typed}
        )
    texts = [f"{key}={'null' if value is None else value}" for key, value in listed.items()]
    by_key = {t.partition("=")[0]: t for t in [*normalise(texts, sweep=True), *plain]}
    return list(by_key.values())


def _check_ranges(typed: list[str], values: Mapping[str, list[str]], searches: bool) -> None:
    if searches and len(values.get("seed", ())) > 1:
        raise InputError("a search over seed would only find the luckiest one; give one seed")
    if len(values.get("out", ())) > 1:
        raise InputError("a sweep has one out=")
    for text in typed:
        if parse(text).is_interval_sweep() and not searches:
            raise InputError(
                f"{text} names no values; list them, as in seed=0,1,2, "
                "or search it with hydra/sweeper=optuna"
            )


def _has_own_dir(composed: DictConfig) -> bool:
    return bool(dict(composed.hydra.sweep.items_ex(resolve=False))["dir"] != _DEFAULT_DIR)


def _listed(text: str, values: list[str]) -> str:
    """Spell ``glob(*)`` out, which not every sweeper can."""
    key, _, value = text.partition("=")
    if not value.startswith("glob("):
        return text
    return f"{key}={','.join(each.partition('=')[2] for each in values)}"


def _short(key: str, text: str) -> str:
    value = value_of(parse(f"{key}={text}"))
    if not names_a_file(key, value):
        return text
    return re.sub(r"(\.py)?:|[/\\]", ".", str(value)).lstrip(".")


def runs_in(out: Path) -> Iterator[tuple[Path, dict[str, Any], dict[str, Any]]]:
    for info in sorted(out.glob(f"*/{INFO}")):
        with suppress(InputError):  # It is named when the sweep or a report comes to it.
            yield info.parent, *read_header(info.parent)


def _known(out: Path) -> dict[str, str]:
    return {form: run.name for run, *header in runs_in(out) for form in identities(*header)}


def identities(info: dict[str, Any], stored: dict[str, Any]) -> set[str]:
    """Return the identity of a stored run as it was requested, and as its data resolved it."""
    return {identity(requested_settings(info, stored)), identity(stored)}
