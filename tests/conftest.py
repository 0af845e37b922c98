import os
from pathlib import Path

import pytest

from scopefl.system.messages import redirected


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SCOPEFL_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.getbasetemp() / "data"))


@pytest.fixture
def messages():
    """The notes and warnings that the test has caused so far."""
    heard = []
    with redirected(heard.append):
        yield heard


def _from_environment(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable])


@pytest.fixture
def real_data():
    return _from_environment("SCOPEFL_TEST_DATA")


@pytest.fixture
def real_fashion_mnist():
    return _from_environment("SCOPEFL_TEST_FASHION_MNIST")
