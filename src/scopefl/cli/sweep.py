"""``scopefl run -m``: many runs, through any of Hydra's sweepers and launchers."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from omegaconf import DictConfig

from scopefl.cli.display import display, nearby
from scopefl.cli.main import print_error
from scopefl.config.compose import to_config
from scopefl.config.overrides import normalise, parse
from scopefl.config.settings import URL_VARIABLE
from scopefl.errors import ScopeflError
from scopefl.methods.references import loading_files_once
from scopefl.study.index import changed_code, describe_refusal
from scopefl.study.launching import finish, multirun, others_finish
from scopefl.study.sweeps import Sweep, plan_sweep
from scopefl.study.tuning import validation_score
from scopefl.system.credentials import may_hold_secret
from scopefl.system.processes import terminable


def sweep(arguments: Sequence[str], mix_code: bool = False) -> int:
    """Carry out the runs that a sweep's folder lacks, and return the exit status."""
    with keeping_secrets(arguments) as overrides:
        _maximise_by_default()
        plan = plan_sweep(overrides, mix_code)
        try:
            while not others_finish(_launch(plan, mix_code)):
                pass
        except _RunFailedError:
            raise ScopeflError(
                f"some runs failed; sweep again with out={nearby(plan.out)} to retry them"
            ) from None
        except KeyboardInterrupt as error:
            error.__notes__ = [f"To continue, sweep again with out={nearby(plan.out)}"]
            raise
    if plan.searches:
        _show_best(plan)
    print(f"All runs have finished. Compare them with:\nscopefl report {nearby(plan.out)}")
    return 0


@contextmanager
def keeping_secrets(arguments: Sequence[str]) -> Iterator[list[str]]:
    """Yield the overrides without their secrets, which are in the environment meanwhile."""
    overrides, secrets = without_secrets(normalise(arguments, sweep=True))
    with mock.patch.dict(os.environ, secrets):
        yield overrides


def without_secrets(overrides: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return the overrides that hold no secret, and the secrets as environment variables."""
    # Hydra and its launchers write all overrides to disk.
    public, environment = [], {}
    for override in overrides:
        is_url = override.lstrip("+").startswith("chain.url=")
        url = str(parse(override).value()) if is_url else ""
        if url and may_hold_secret(url):
            environment[URL_VARIABLE] = url
        else:
            public.append(override)
    return public, environment


class _RunFailedError(Exception):
    """A run has failed. Hydra raises this only after the other runs have had their turn."""


def _launch(plan: Sweep, mix_code: bool) -> list[Path]:
    """Carry out the runs, and return the folders of those that another process has."""
    batches = multirun(plan.overrides, lambda composed: _run_one(plan, composed, mix_code))
    results = [] if plan.searches else [job.return_value for batch in batches for job in batch]
    return [result for result in results if isinstance(result, Path)]


def _run_one(plan: Sweep, composed: DictConfig, mix_code: bool) -> float | Path:
    """Carry out a run. Return its validation score, for a search, or its folder if it is busy."""
    hydra: DictConfig = HydraConfig.get()  # type: ignore[assignment]
    number = hydra.job.num + 1
    name = f"run {number}"
    try:
        with terminable(), loading_files_once(), display(f"{number}/{plan.runs or '?'}") as screen:
            config = to_config(composed)
            folder = plan.folder(config, hydra)
            name = os.path.relpath(folder, plan.out)
            count = f"{number} of {plan.runs}" if plan.runs else number
            screen.announce(f"run {count}: {name}")
            change = None if mix_code else changed_code(plan.code, config)
            if change:
                raise ScopeflError(describe_refusal(change, "the sweep began"))
            run = finish(folder, config, screen, mix_code=mix_code, waits=plan.searches)
            if run is None:
                return folder
            screen.summarise(run)
            return validation_score(run.rounds, 0, None)
    except BrokenPipeError:
        raise
    except (ScopeflError, OSError, MemoryError) as error:
        print_error(error, f"error in {name}: {error}")
        raise _RunFailedError from None


def _maximise_by_default() -> None:
    """Make Optuna's sweeper maximise. Its own default would find the worst run."""
    Plugins.instance()
    with suppress(KeyError):
        ConfigStore.instance().repo["hydra"]["sweeper"]["optuna.yaml"].node.direction = "maximize"


def _show_best(plan: Sweep) -> None:
    """Print the settings that a search has chosen."""
    with suppress(OSError, KeyError):  # Other sweepers keep their results in other forms.
        best = yaml.safe_load((plan.bookkeeping / "optimization_results.yaml").read_text())
        settings = [f"  {key}={value}" for key, value in best["best_params"].items()]
        print(
            f"The search chose a validation score of {best['best_value']:.4f}:", *settings, sep="\n"
        )
