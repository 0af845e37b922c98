"""The format of a plan, and the plans that earlier releases wrote."""

from pathlib import Path

import pytest
import yaml

from scopefl.errors import InputError
from scopefl.flower.setup.plan import read_plan
from scopefl.runfolder.migrate import FORMAT

ARCHIVE = Path(__file__).parents[2] / "archive"


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_an_earlier_plan_keeps_the_digest_that_its_parties_signed(release):
    folder = ARCHIVE / release / "plan"
    plan = read_plan(folder)
    assert plan.current_settings["aggregation"]["name"] == "fedavg"
    assert plan.settings["aggregation"]["name"] == "size"
    assert plan.digest.hex() == (folder / "digest.txt").read_text().strip()


def rewritten(folder, **changes):
    content = yaml.safe_load((folder / "plan.yaml").read_text())
    (folder / "plan.yaml").write_text(yaml.safe_dump(content | changes))
    return folder


def test_the_format_decides_and_not_the_release(parties):
    assert read_plan(parties / "client-0").format == FORMAT
    assert read_plan(rewritten(parties / "client-0", version="9.0.0")).version == "9.0.0"


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"format": FORMAT + 1, "unheard_of": 1}, f"has format {FORMAT + 1}, .* upgrade it"),
        ({"format": "new"}, "no valid plan: format"),
    ],
)
def test_a_plan_of_an_unknown_format_is_refused(parties, changes, problem):
    with pytest.raises(InputError, match=problem):
        read_plan(rewritten(parties / "client-0", **changes))
