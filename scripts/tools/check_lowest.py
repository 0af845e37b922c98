"""Install the lowest versions that pyproject.toml allows, and check that scopefl works on them.

    python scripts/tools/check_lowest.py [--torch] [--venv FOLDER]

Run it in the development environment, whose PyTorch it borrows. --torch installs the oldest one
instead, which is a download of about 3 GB on Linux.
"""

import argparse
import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[2]
# Flower's own requirements would lift some of ours above their floors.
EXTRAS = ("dask", "joblib", "optuna", "submitit", "tensorboard")
# Between them, these use every dependency.
TESTS = (
    "tests/cli/test_hydra.py",
    "tests/cli/test_match.py",
    "tests/cli/test_report.py",
    "tests/data/sources/test_download.py",
    "tests/matching/files/test_workbook.py",
    "tests/models/fast/test_kernels.py::test_products_of_whole_numbers_are_exact",
    "tests/models/test_hardware.py",
    "tests/runfolder/test_folder.py",
    "tests/simulation/test_tracking.py",
    "tests/training/test_executors.py",
)


def requirements(with_torch: bool) -> list[Requirement]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    found = map(Requirement, project["dependencies"] + optional)
    return [each for each in found if with_torch or each.name not in ("torch", "torchvision")]


def uv(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def install(venv: Path, wanted: list[Requirement]) -> Path:
    """Return the new environment's Python. It takes what it lacks, such as pytest, from ours."""
    python = venv / "bin/python"
    uv("venv", "--allow-existing", "--python", sys.executable, venv)
    uv("pip", "install", "--python", python, "--resolution", "lowest-direct", "--upgrade", *wanted)
    (site,) = venv.glob("lib/python*/site-packages")
    (site / "outer.pth").write_text(f"{ROOT / 'src'}\n{sysconfig.get_path('purelib')}\n")
    return python


def untried_floors(python: Path, wanted: list[Requirement]) -> list[str]:
    """Name the floors that another package's requirements keep out of reach."""
    (site,) = python.parents[1].glob("lib/python*/site-packages")
    found = distributions(path=[str(site)])
    installed = {canonicalize_name(each.name): Version(each.version) for each in found}
    return [
        f"{each} is never tried, since {version} is the lowest that installs"
        for each in wanted
        for bound in each.specifier
        if bound.operator == ">="
        and (version := installed[canonicalize_name(each.name)]).release[:2]
        > (*Version(bound.version).release, 0)[:2]
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--torch", action="store_true", help="install the oldest PyTorch too")
    parser.add_argument("--venv", type=Path, help="keep the environment in this folder")
    options = parser.parse_args()
    wanted = requirements(options.torch)
    with tempfile.TemporaryDirectory() as scratch:
        python = install((options.venv or Path(scratch, "venv")).absolute(), wanted)
        problems = untried_floors(python, wanted)
        print(*problems, sep="\n", file=sys.stderr)
        # Compiled kernels belong to one version of Numba, and slow tests would try nothing new.
        environment = os.environ | {"NUMBA_CACHE_DIR": str(python.parents[1] / "numba")}
        environment |= {"SCOPEFL_TEST_SLOW": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [python, "-m", "pytest", "-q", "-p", "xdist", "-n", "2", "--dist=loadfile"]
        tests = subprocess.run([*command, *TESTS], cwd=ROOT, env=environment)
    if problems or tests.returncode:
        print("The lowest versions do not hold: raise a floor in pyproject.toml", file=sys.stderr)
    return bool(problems or tests.returncode)


if __name__ == "__main__":
    sys.exit(main())
