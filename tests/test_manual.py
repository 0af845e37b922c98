"""What the README, the docs and the notebooks show must work."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from tools import write_keys

from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.config.settings import flatten, public_settings
from tests.small import launch, play, slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def name(path):
    return path.name


@slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_snippets_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    if "runs/sweep" in page.read_text():
        play(tmp_path, out=tmp_path / "runs/sweep/first")
    (tmp_path / "snippets.py").write_text("\n".join(blocks(page, "python")))
    result = subprocess.run(
        [sys.executable, "snippets.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@slow
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    """Each is cut to one round of the built-in data, so that nothing is downloaded."""
    monkeypatch.chdir(tmp_path)
    small = ["dataset=digits", "rounds=1", "clients=6", "servers=2", "executor.workers=1"]
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("scopefl")
    ]
    assert commands
    for command in commands:
        if command[0] == "run":
            assert main(["run", "--show", *(word for word in command[1:] if "," not in word)]) == 0
            command = [word for word in command if not word.startswith("dataset=")] + small
        assert main(command) == 0


@slow
def test_the_tasks_commands_run(tmp_path, monkeypatch, real_data):
    """Each is cut to one small round, and CIFAR-10 yields to the built-in images."""
    monkeypatch.chdir(tmp_path)
    for name in ("banking77", "heart/heart_disease_uci.csv"):
        Path(Path(name).name).symlink_to(real_data / name)
    small = "rounds=1 clients=4 servers=2 executor.workers=1 dataset.train_size=64"
    small += " dataset.validation_size=16 dataset.test_size=16"
    lines = "".join(blocks(ROOT / "docs/tasks.md", "sh")).replace("\\\n", "").splitlines()
    assert len(lines) == 6
    for line in lines:
        words = shlex.split(line.replace("cifar10", "digits"))[2:] + small.split()
        assert main(["run", *{word.partition("=")[0]: word for word in words}.values()]) == 0


def test_the_tutorial_runs_as_printed(tmp_path, real_fashion_mnist, real_data):
    """The data waits in the cache, as if it had been downloaded."""
    cache = Path(os.environ["SCOPEFL_CACHE"])
    (cache / "fashion_mnist").symlink_to(real_fashion_mnist)
    for name in ("mnist", "qmnist"):
        (cache / name).symlink_to(real_data / name)
    page = ROOT / "docs/tutorial.md"
    for file, text in re.findall(
        r"as `(\S+)`:\n\n```\w+\n(.*?)^```", page.read_text(), re.S | re.M
    ):
        (tmp_path / file).write_text(text)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line)
        with launch(*words, cwd=tmp_path) as process:
            output, errors = process.communicate()
        assert (program, process.returncode) == ("scopefl", 0), errors
    assert (tmp_path / "runs/idea/report/time.pdf").exists()
    assert re.search(r"^loss_per_second \(yours\) +-?\d+ +\d+\.\d \(\d+\)", output, re.MULTILINE)


@slow
@pytest.mark.parametrize("notebook", sorted(ROOT.glob("examples/*.ipynb")), ids=name)
def test_notebooks_run(notebook, tmp_path):
    (tmp_path / "market").symlink_to(ROOT / "examples/market")
    content = nbformat.read(notebook, as_version=4)
    nbclient.execute(content, cwd=tmp_path, timeout=600, kernel_name="python3")
    assert any(cell.get("outputs") for cell in content.cells)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_page_of_keys_is_current_and_explains_every_key():
    page = (ROOT / "docs/keys.md").read_text("utf-8")
    assert page == write_keys.page(), "run scripts/tools/write_keys.py"
    assert not re.findall(r"^\| `\w+\.\w+` .*\|  \|$", page, re.MULTILINE), "explain it under Args"
    for groups in ("chain=rpc executor=dask scenario=noisy_data", "contribution=gtg_shapley"):
        keys = flatten(public_settings(new_config(groups.split(), {})))
        for key in keys.keys() - write_keys.METHOD_KEYS:
            assert re.search(rf"^\| `{key}` \|.*\w[^|]* \|$", page, re.MULTILINE), key


@pytest.mark.skipif(
    not os.environ.get("SCOPEFL_TEST_WHEEL"), reason="SCOPEFL_TEST_WHEEL is not set"
)
def test_the_wheel_runs_from_another_folder(tmp_path):
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, ROOT]
    subprocess.run(install, check=True)
    program = (
        "import scopefl; from scopefl.cli.main import main; "
        f"assert scopefl.__file__.startswith({str(site)!r}); "
        "assert not main(['run', 'rounds=1', 'executor.workers=1', 'out=run']); "
        "assert not main(['verify', 'run']); assert not main(['report', 'run'])"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert (site / "scopefl/py.typed").exists()
