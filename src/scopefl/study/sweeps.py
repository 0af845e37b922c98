"""What a sweep consists of: its folder, what varies, and the folder of each run."""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from scopefl.api import fresh_folder
from scopefl.config import Config
from scopefl.config.compose import MAX_RUNS, PARAMS, Loader, hydra_setting, to_config
from scopefl.config.loading import check_options
from scopefl.config.overrides import names_a_file, normalise, parse, quote, value_of
from scopefl.config.settings import RUNTIME_KEYS, flatten, identity, is_among, public_settings
from scopefl.errors import InputError
from scopefl.runfolder.folder import INFO
from scopefl.study.index import Index, Job, is_damaged
from scopefl.system.messages import warn

_LONGEST_NAME = 150
_DEFAULT_DIR = "${out}/.hydra"


@dataclass(frozen=True)
class Sweep:
    """A sweep that has passed its checks.

    Attributes:
        overrides: those for Hydra.
        fixed: the keys among them that do not vary.
        code: the fingerprints of all its plug-ins and files when it began.
        known: the names of the runs that ``out`` holds already, by the digests of their settings.
        outdated: the names of those among them that predate a corrected result.
        searches: the sweeper chooses each run by the results so far, as Optuna does.
        runs: how many there will be, if that is known.
        bookkeeping: where Hydra, its sweeper and its launcher write.
    """

    out: Path
    overrides: list[str]
    fixed: frozenset[str]
    code: dict[str, str]
    known: dict[str, str]
    outdated: frozenset[str]
    searches: bool
    runs: int | None
    bookkeeping: Path

    def folder(self, config: Config, hydra: DictConfig) -> Path:
        """Return a run's folder. A stored run keeps its name, so a sweep can grow in any key."""
        name = self.known.get(identity(public_settings(config))) or self._new_name(config, hydra)
        while name in self.outdated or is_damaged(self.out / name):
            name += ",corrected" if name in self.outdated else ",again"
        return self.out / name

    def _new_name(self, config: Config, hydra: DictConfig) -> str:
        """Name a run's folder by the keys that vary."""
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
    """Check a sweep's settings and its folder, so that a typo in the last run stops the first."""
    loader = Loader(overrides)
    typed = _with_params(loader, overrides)
    values = {text.partition("=")[0]: loader.values(text) for text in typed}
    firsts = {key: each[0] for key, each in values.items()}
    composed = loader.load(list(firsts.values()))
    sweeper = composed.hydra.sweeper
    searches = not sweeper._target_.endswith(".BasicSweeper")
    _check_ranges(typed, values, searches)
    runs = sweeper.get("n_trials") if searches else math.prod(map(len, values.values()))
    if not searches and runs > MAX_RUNS:
        raise InputError(
            f"this sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}. List fewer values, or "
            "search with hydra/sweeper=optuna"
        )
    # Each swept value is tried once, beside the first values of the other keys.
    configs = [to_config(composed)] + [
        to_config(loader.load(list((firsts | {key: value}).values())))
        for key, each in values.items()
        for value in each[1:]
    ]
    for config in configs:
        check_options(config)

    out, bookkeeping = _folders(configs[0], composed)
    index, jobs = Index(out, mix_code), [Job.of(config) for config in configs]
    index.refuse_changes(jobs)
    outdated = [run for run in index.runs if run.info["faults"]]
    faults = (fault["text"] for run in outdated for fault in run.info["faults"].values())
    for text in dict.fromkeys(faults):
        warn(f"{out} has runs from before a correction, which are kept but not reused: {text}")

    listed = [_listed(text, values[text.partition("=")[0]]) for text in typed]
    fixed = frozenset(key for key, each in values.items() if len(each) == 1)
    known = {identity(each): run.folder.name for run in index.runs for each in run.spellings}
    if any(is_among(key, RUNTIME_KEYS) for key in values.keys() - fixed):
        known = {}  # Runs that differ only in where they happen are meant to be apart.
    return Sweep(
        out=out,
        overrides=[*listed, f"out={quote(str(out))}", f"hydra.sweep.dir={quote(str(bookkeeping))}"],
        fixed=fixed,
        code={name: each for job in jobs for name, each in job.code.items()},
        known=known,
        outdated=frozenset(run.folder.name for run in outdated),
        searches=searches,
        runs=runs,
        bookkeeping=bookkeeping,
    )


def _folders(config: Config, composed: DictConfig) -> tuple[Path, Path]:
    """Return the sweep's folder, and the one for Hydra's own files."""
    given = hydra_setting(composed, "sweep.dir") if _has_own_dir(composed) else None
    out = config.out or (Path(given).expanduser().absolute() if given else fresh_folder("sweep"))
    if (out / INFO).exists():
        raise InputError(f"{out} holds a single run; choose another out= for the sweep")
    return out, Path(given) if given and config.out else out / ".hydra"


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
        if isinstance(value, dict):
            listed |= value
        else:
            listed[key] = value if isinstance(value, str) else typed
    texts = [f"{key}={'null' if value is None else value}" for key, value in listed.items()]
    by_key = {t.partition("=")[0]: t for t in [*normalise(texts, sweep=True), *plain]}
    return list(by_key.values())


def _check_ranges(typed: list[str], values: Mapping[str, list[str]], searches: bool) -> None:
    """Refuse the values that this kind of sweep cannot take."""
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
    """Tell whether the user has set ``hydra.sweep.dir``."""
    return bool(dict(composed.hydra.sweep.items_ex(resolve=False))["dir"] != _DEFAULT_DIR)


def _listed(text: str, values: list[str]) -> str:
    """Spell ``glob(*)`` out, which not every sweeper can."""
    key, _, value = text.partition("=")
    if not value.startswith("glob("):
        return text
    return f"{key}={','.join(each.partition('=')[2] for each in values)}"


def _short(key: str, text: str) -> str:
    """Return a value for a folder's name, with dots for the separators of a path."""
    value = value_of(parse(f"{key}={text}"))
    if not names_a_file(key, value):
        return text
    return re.sub(r"(\.py)?:|[/\\]", ".", str(value)).lstrip(".")
