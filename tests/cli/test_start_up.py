"""What a command imports, which is most of a small run's time."""

import subprocess
import sys

import pytest

from scopefl.methods.kinds import KINDS
from scopefl.methods.traits import traits_of
from tests.small import arguments, slow, world


def command(*argv, folder=None):
    """Run a command in a new process, and return its output and the modules that it imported."""
    line = [sys.executable, "-X", "importtime", "-m", "scopefl", *argv]
    ended = subprocess.run(line, capture_output=True, text=True, cwd=folder, check=False)
    imported = {each.rpartition("|")[2].strip() for each in ended.stderr.splitlines()}
    return ended.stdout + ended.stderr, imported


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ("algorithm=scaffold topology=flat", "topology=flat has none"),
        ("aggregation=median privacy.clip=1", "does not go with aggregation=median"),
        ("task=regression scenario=[lazy,label_flip]", "scenario=label_flip needs classes"),
    ],
)
def test_a_clash_is_reported_before_torch_is_imported(settings, text):
    printed, imported = command("run", *settings.split())
    assert text in printed
    assert "torch" not in imported


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_traits_read_from_the_source_are_the_real_ones(kind):
    def present(traits):
        return {name for name, value in vars(traits).items() if value}

    for name in kind.names():
        assert present(kind.declared_traits(name)) == present(traits_of(kind.built_in(name))), name


@slow
def test_a_run_skips_the_slowest_imports_and_still_flushes_a_users_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "log = open('mine.log', 'w')\ndef each(row):\n    log.write(str(row['round']))\n"
    )
    printed, imported = command("run", *arguments(on_round="mine.py:each"), folder=tmp_path)
    assert printed.startswith("Preparing ttc on digits\n")
    assert "torch" in imported
    assert not imported & {"torch._dynamo", "sympy", "sklearn"}
    assert (tmp_path / "mine.log").read_text() == "123"


def test_the_digits_are_those_of_scikit_learn():
    from sklearn.datasets import load_digits

    data, digits = world().setup.data, load_digits()
    labels = {
        image.astype("f").tobytes(): y
        for image, y in zip(digits.images, digits.target, strict=True)
    }
    assert [labels[image.tobytes()] for image in data.test.inputs] == data.test.labels.tolist()
