"""A run small enough to play in a fraction of a second."""

import itertools
import os
import subprocess
import sys
import time
from unittest import mock

import pandas as pd
import psutil
import pytest

import scopefl
from scopefl.config.arguments import new_config
from scopefl.simulation.world.building import build_world

SMALL = {
    "clients": 8,
    "servers": 3,
    "capacity": 2,
    "rounds": 3,
    "chain": "none",
    "device": "cpu",
    "executor.workers": 1,
    "training.epochs": 1,
    "dataset.train_size": 400,
    "dataset.validation_size": 100,
}
_numbers = itertools.count()
slow = pytest.mark.skipif(
    not os.environ.get("SCOPEFL_TEST_SLOW"), reason="SCOPEFL_TEST_SLOW is not set"
)


def play(folder, *overrides, **settings):
    keys = {override.partition("=")[0] for override in overrides}
    small = {key: value for key, value in SMALL.items() if key not in keys}
    small["out"] = folder / f"run{next(_numbers)}"
    # Drawing summary.png takes longer than the run.
    with mock.patch("scopefl.api._paint", None):
        return scopefl.run(*overrides, **small | settings)


def world(**settings):
    return build_world(new_config([], SMALL | settings))


def arguments(**settings):
    return [f"{key}={value}" for key, value in (SMALL | settings).items()]


def assert_same_run(first, second, ignore=("seconds",)):
    pd.testing.assert_frame_equal(first.clients, second.clients, check_exact=True)
    pd.testing.assert_frame_equal(
        first.rounds.drop(columns=list(ignore)),
        second.rounds.drop(columns=list(ignore)),
        check_exact=True,
    )
    model = "model.safetensors"
    assert (first.folder / model).read_bytes() == (second.folder / model).read_bytes()


def launch(*argv, **options):
    command = [sys.executable, "-m", "scopefl", *map(str, argv)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_line(process, text):
    for line in process.stdout:
        if text in line:
            return
    raise AssertionError(f"the run ended without printing {text!r}: {process.stderr.read()}")


def survivors(processes, patience=30):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + patience
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return list(filter(alive, processes))
