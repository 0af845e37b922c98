"""Making a plan from members' own data, and opening a party's folder."""

import shutil

import numpy as np
import pytest

from scopefl.chain.verify import verify_run
from scopefl.errors import InputError
from scopefl.flower.command import main
from scopefl.flower.setup.party import open_party
from scopefl.flower.setup.plan import read_plan
from tests.flower.network import Network, deal, slow

MEMBERS = ["client-0", "client-1", "server-0"]


@pytest.fixture
def sites(tmp_path, monkeypatch):
    """Folders with data of their own, whose class is the sign of the first feature."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    files = ["train", "train", "validation", "validation", "test"]
    for folder, name in zip([*MEMBERS, "coordinator", "coordinator"], files, strict=True):
        (place := tmp_path / "parties" / folder).mkdir(parents=True, exist_ok=True)
        x = rng.normal(size=(100, 3))
        np.savez(place / name, x=1000 + 50 * x, y=x[:, 0] > 0)
    for member in MEMBERS:
        assert main(["card", f"parties/{member}"]) == 0
    return tmp_path / "parties"


def plan(*words):
    cards = [f"parties/{member}/card.yaml" for member in MEMBERS]
    return main(["plan", "parties/coordinator", *cards, *words])


@slow
def test_a_team_trains_on_its_own_data(sites):
    assert plan("rounds=1", "device=cpu", "training.epochs=10", "training.learning_rate=0.01") == 0
    for member in MEMBERS:
        shutil.copy(sites / "coordinator/plan.yaml", sites / member)
    run = Network(sites).play()
    assert run.rounds.accuracy[0] > 0.8
    assert list(run.clients.name) == MEMBERS[:2]
    assert run.info["data"]["train"] == 200
    assert verify_run(run.folder).is_finished


@slow
def test_a_team_fits_measurements(sites):
    for file in sites.glob("*/*.npz"):
        with np.load(file) as arrays:
            x = arrays["x"]
        np.savez(file, x=x, y=x[:, 0] / 10)
    assert plan("rounds=1") == 1
    assert plan("rounds=1", "device=cpu", "training.epochs=10", "task=regression") == 0
    for member in MEMBERS:
        shutil.copy(sites / "coordinator/plan.yaml", sites / member)
    predicted = Network(sites).play().predict(np.array([[950.0, 1000, 1000], [1050, 1000, 1000]]))
    assert predicted.tolist() == pytest.approx([95, 105], abs=2)


def test_a_card_keeps_its_key_and_shows_none(sites):
    key, card = ((sites / "client-0" / name).read_text() for name in ("key", "card.yaml"))
    assert main(["card", "parties/client-0"]) == 0
    assert (sites / "client-0/card.yaml").read_text() == card
    assert key.strip()[2:] not in card
    assert (sites / "client-0/key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("word", "problem"),
    [
        ("parties/client-0/card.yaml", "two parties have the same account"),
        ("parties/client-0/key", "is no member's card"),
        ("parties/client-0/train.npz", "not YAML"),
        ("model=timm:resnet18 finetune=head", "computes no features"),
        ("clients=9", "follows from the members' cards"),
    ],
)
def test_a_bad_plan_is_not_written(sites, word, problem, capsys):
    assert plan(*word.split()) == 1
    error = capsys.readouterr().err
    assert problem in error
    assert (sites / "client-0/key").read_text().strip()[2:] not in error
    assert not (sites / "coordinator/plan.yaml").exists()


@pytest.mark.parametrize(
    "setting",
    [
        "mechanism=random",
        "mechanism.on_chain=false",
        "chain=none",
        "chain.sealed=true",
        "deadline=5",
        "quorum=2",
        "positions=random",
        "compression=topk",
        "privacy.clip=1",
        "scenario=min_max",
        "topology=flat",
        "executor=dask",
        "scenario=strategic",
        "scenario=alie",
        "model=os:getcwd",
    ],
)
def test_what_only_a_simulation_can_do_is_refused(setting, tmp_path):
    with pytest.raises(InputError, match=f"a deployment cannot honour {setting.split('=')[0]}"):
        deal(tmp_path, setting)
    assert not list(tmp_path.iterdir())


def test_coverage_is_refused_for_its_measure(tmp_path):
    with pytest.raises(InputError, match="cannot honour contribution=evidence"):
        deal(tmp_path, "mechanism=coverage")


def test_a_plan_can_name_no_code_but_the_members_own_copy(tmp_path):
    (file := tmp_path / "own.py").write_text("def lazy(turn):\n    return None\n")
    folder = deal(tmp_path, f"scenario={file}:lazy") / "client-0"
    text = (folder / "plan.yaml").read_text()
    assert str(tmp_path) not in text

    (folder / "own.py").write_text("raise SystemExit")
    with pytest.raises(InputError, match="differs from the file that the plan"):
        open_party(folder, [])
    for elsewhere in (f"{file}:lazy", "os:getcwd"):
        (folder / "plan.yaml").write_text(text.replace("own.py:lazy", elsewhere))
        with pytest.raises(InputError, match=r"only be one of its files|only built-in methods"):
            open_party(folder, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_that_passed_through_windows_read_the_same(parties, encoding):
    folder = parties / "client-0"
    before = read_plan(folder).digest
    for file in (folder / "plan.yaml", folder / "key"):
        file.write_text(file.read_text(), encoding, newline="\r\n")
    party = open_party(folder, [])
    assert (party.member, party.plan.digest) == (0, before)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda x, y: (x[1:], y[1:]), "and the plan counts"),
        (lambda x, y: (x[..., 1:], y), "holds examples of shape"),
        (lambda x, y: (x, y + 10), "the plan's are 0 to 9"),
        (lambda x, y: (x, y + 0.5), "must hold class numbers"),
        (lambda x, y: (x * np.nan, y), "NaN or infinite"),
        (lambda x, y: (x.astype(object), y), "whole arrays of numbers"),
    ],
)
def test_data_that_does_not_fit_the_plan_is_refused(parties, change, problem):
    with np.load(file := parties / "client-0/train.npz") as arrays:
        x, y = change(arrays["x"], arrays["y"])
    np.savez(file, x=x, y=y)
    with pytest.raises(InputError, match=problem):
        open_party(file.parent, [])


def test_a_member_hears_that_it_signs_with_its_own_key(parties, messages):
    plan = parties / "client-0/plan.yaml"
    plan.write_text(plan.read_text().replace("name: embedded", "name: rpc"))
    open_party(parties / "client-0", ["chain.key_env=OTHER"])
    assert any("chain.key_env has no effect" in each for each in messages)


def test_a_party_cannot_change_what_was_agreed(parties):
    with pytest.raises(InputError, match="rounds is fixed by the plan"):
        open_party(parties / "coordinator", ["rounds=9"])
    (parties / "client-0/key").write_text("11" * 32)
    with pytest.raises(InputError, match="does not list the account"):
        open_party(parties / "client-0", [])
