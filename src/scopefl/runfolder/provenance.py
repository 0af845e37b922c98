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
from scopefl.config.methods import Choice
from scopefl.config.settings import public_settings
from scopefl.data.examples import Data
from scopefl.methods.references import each, option_defaults
from scopefl.models.hardware import choose_device
from scopefl.runfolder.corrections import corrections_from
from scopefl.runfolder.folder import FORMAT


def describe_run(config: Config, data: Data) -> dict[str, Any]:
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
        "corrections": corrections_from(1, {}, public_settings(config)),
        "defaults": _defaults(config),
    }


def _defaults(config: Config) -> dict[str, Any]:
    """Return the defaults of a researcher's options, which ``config.yaml`` cannot know."""
    return {
        f"{key}.{option}": default
        for key, choice in config
        if isinstance(choice, Choice)
        for function in each(choice.function)
        for option, default in option_defaults(function).items()
    }


def processor_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()
