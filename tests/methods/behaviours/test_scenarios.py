import pytest
import torch
from safetensors.torch import load_file

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.behaviours.label_flip import label_flip
from scopefl.methods.behaviours.noisy_data import noisy_data
from tests.small import play, slow, world

CROWD = ("clients=12", "servers=3", "capacity=4", "training.epochs=3", "dataset.train_size=1000")


def by_behaviour(run, column):
    return run.clients.groupby("behaviour")[column].mean()


def test_every_mechanism_meets_the_same_bad_clients():
    casts = {
        tuple(
            b.name for b in world(scenario="label_flip", mechanism=m, clients=50).setup.behaviours
        )
        for m in ("ttc", "random")
    }
    assert [cast.count("label_flip") for cast in casts] == [15]


def test_what_spoiling_does_to_the_images():
    data = world().setup.data
    turn = Turn(0, 1, 1, 0, {}, data.train, data, {}, (), lambda inputs, labels: (inputs, labels))
    assert (label_flip(turn)[1] + turn.labels == 9).all()
    assert (noisy_data(turn, 2.0)[0] - turn.inputs).std() == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("scenario", ["label_flip", "noisy_data", "free_riders"])
def test_bad_clients_contribute_and_earn_less(tmp_path, scenario):
    run = play(tmp_path, *CROWD, "partition=iid", scenario=scenario, rounds=4)
    for column in ("contribution", "reward"):
        assert by_behaviour(run, column)[scenario] < by_behaviour(run, column)["honest"]


@slow
def test_the_robust_method_resists_label_flippers(tmp_path):
    robust, blind = (
        play(tmp_path, *CROWD, scenario="label_flip", mechanism=mechanism, rounds=5)
        for mechanism in ("ttc_robust", "random")
    )
    assert robust.rounds.loss.iloc[-1] < blind.rounds.loss.iloc[-1]


@pytest.mark.parametrize("scenario", ["free_riders", "dropouts"])
def test_without_any_work_the_model_stays(tmp_path, scenario):
    run = play(tmp_path, "scenario.fraction=1", scenario=scenario, mechanism="ttc_robust")
    initial = world().setup.model.state_dict()
    torch.testing.assert_close(load_file(run.folder / "model.safetensors"), initial, rtol=0, atol=0)


def test_dropouts_take_seats_and_are_not_paid(tmp_path):
    run = play(tmp_path, *CROWD, scenario="dropouts")
    dropouts = run.clients.query("behaviour == 'dropouts'")
    assert set(dropouts.status) == {"absent"}
    assert dropouts.reward.sum() == dropouts.score.sum() == 0
    assert (run.rounds.dropped == 4).all()


@pytest.mark.parametrize("poison", [float("nan"), float("inf")])
def test_a_non_finite_update_is_dropped_and_recorded(tmp_path, poison):
    class FailsOnNoise(torch.nn.Linear):
        def forward(self, x):
            logits = super().forward(x.flatten(1))
            return logits * poison if self.training and x.std() > 1.5 else logits

    run = play(tmp_path, *CROWD, scenario="noisy_data", model=FailsOnNoise(64, 10))
    statuses = run.clients.groupby("behaviour").status.unique().map(list).to_dict()
    assert statuses == {"honest": ["delivered"], "noisy_data": ["non_finite"]}
    assert by_behaviour(run, "reward")["noisy_data"] == 0
    assert all(t.isfinite().all() for t in load_file(run.folder / "model.safetensors").values())


@pytest.mark.parametrize("mechanism", ["ttc", "da", "ias"])
def test_strategic_clients_lie_only_where_it_pays(tmp_path, mechanism):
    market = {"clients": 30, "servers": 8, "mechanism": mechanism, "contribution": "none"}
    honest = play(tmp_path, **market)
    strategic = play(tmp_path, "scenario.fraction=1", scenario="strategic", **market)
    assert strategic.rounds.misreports.sum() == (strategic.clients.places_gained > 0).sum()
    assert strategic.rounds.misreports.any() == (mechanism == "ias")
    assert strategic.clients.server.equals(honest.clients.server) == (mechanism != "ias")


def test_a_lower_ask_wins_seats_even_under_ttc(tmp_path):
    seats = [
        play(
            tmp_path,
            scenario={"name": "strategic", "ask_factor": factor},
            clients=30,
            contribution="none",
        )
        .clients.query("behaviour == 'strategic'")
        .server.count()
        for factor in (1, 0.3)
    ]
    assert seats[1] > seats[0]
