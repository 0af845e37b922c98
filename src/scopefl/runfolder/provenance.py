"""What ``run.json`` says of the software, the machine and the data."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from joblib.externals import loky

from scopefl._version import __version__
from scopefl.config import Config
from scopefl.config.sections import Choice
from scopefl.config.settings import flatten, public_settings
from scopefl.data.examples import Data
from scopefl.methods.references import as_list, option_defaults
from scopefl.models.hardware import choose_device
from scopefl.runfolder.migrate import FORMAT


def describe_run(requested: Config, config: Config, data: Data) -> dict[str, Any]:
    """Return a new run's ``run.json``. ``config`` is the requested one, completed by the data."""
    asked, resolved = flatten(public_settings(requested)), flatten(public_settings(config))
    device = "cluster" if config.executor.address else choose_device(config.device).type
    return {
        "format": FORMAT,
        "status": "running",
        "rounds_finished": 0,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "scopefl": __version__,
            "python": platform.python_version(),
            **{package: version(package) for package in ("torch", "numpy", "numba", "web3")},
        },
        "hardware": {
            "system": f"{platform.system()} {platform.machine()}",
            "processor": processor_name(),
            "cores": loky.cpu_count(),
            "device": torch.cuda.get_device_name() if device == "cuda" else device,
        },
        "data": data.describe(),
        "given": sorted(config.given),
        "requested": {key: value for key, value in asked.items() if value != resolved.get(key)},
        "defaults": _defaults(config),
    }


def _defaults(config: Config) -> dict[str, Any]:
    """Return the defaults of the options of a user's functions, which ``config.yaml`` lacks."""
    return {
        f"{key}.{option}": default
        for key, choice in config
        if isinstance(choice, Choice)
        for function in as_list(choice.function)
        for option, default in option_defaults(function).items()
    }


def processor_name() -> str:
    """Return the model of this machine's processor, or an empty text if it is not known."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()
