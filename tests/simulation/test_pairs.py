"""Any two features either are refused before any work, or resume to the rows of a whole run."""

import os
import random
from itertools import combinations
from pathlib import Path

import pytest
from sklearn.datasets import load_diabetes
from torch import nn

import scopefl
from scopefl import InputError
from tests.small import assert_same_run, play, slow

FEATURES = (
    "algorithm=scaffold",
    "algorithm=fednova",
    "server_optimizer=lookahead",
    "server_optimizer=momentum",
    "server_optimizer=yogi",
    "server_optimizer=adam",
    "bidding=timed",
    "economy.scores=rank",
    "training.optimizer=adamw training.weight_decay=0.1 training.clip=0.5",
    "training.proximal=0.1",
    "metrics=[macro_f1,worst_clients] test_every=2",
    "edge_rounds=2",
    "topology=flat",
    "aggregation=fltrust",
    "aggregation=median aggregation.at=edge",
    "contribution=evidence",
    "contribution=shapley",
    "scenario=[alie,replay_riders,dropouts]",
    "mechanism=power_of_choice",
    "reach=2 devices=lognormal deadline=12 availability.offline=0.2",
    "precision=bfloat16",
    "compression=topk",
    "compression=quantize",
    PRIVACY := "privacy.clip=1 privacy.noise=0.1 privacy.scope=model privacy.seed=1",
    "positions=random positions.range=200 positions.speed=5 devices.shared_mbps=5",
    DROP := "quorum=4 devices=lognormal",
    KEEP := "quorum=2 late=keep devices=lognormal",
    "chain=trustchain",
    COVERAGE := "mechanism=coverage contribution=evidence",
    "aggregation=norm_clip",
    "aggregation=flame",
    "scenario=[backdoor,lazy,scaling]",
    "server_training.epochs=1",
    "mechanism=fed_cbs",
    "also_measure=[leave_one_out,banzhaf] devices.server_seconds_per_example=0.001",
    "scenario=label_noise scenario.rate=[0.2,0.6]",
    PERSONAL := "personal=[3] dataset.client_test=0.2",
    "economy.budget=150 mechanism=auction costs=lasting",
    "strategy=learner strategy.practice=5 strategy.efforts=[1,0.5] strategy.claimed_speeds=[1,2]",
    "payment=tests.simulation.round.test_money:fine_the_absent",
    SPELLS := f"availability.path={Path(__file__).with_name('spells.csv')}",
)
REFUSED = [
    {SPELLS, "edge_rounds=2"},
    {PERSONAL, PRIVACY},
    {"server_training.epochs=1", "topology=flat"},
    *({quorum, each} for quorum in (DROP, KEEP) for each in ("edge_rounds=2", "topology=flat")),
    *({"topology=flat", each} for each in FEATURES[:6]),
    *({PRIVACY, FEATURES[place]} for place in (0, 1, 11, 12, 13, 14, 15, 17)),
    *({PRIVACY, each} for each in (COVERAGE, "aggregation=norm_clip", "aggregation=flame")),
    *({each, FEATURES[14]} for each in (COVERAGE, "contribution=evidence")),
]
PAIRS = [pair for pair in combinations(FEATURES, 2) if len({f.split("=")[0] for f in pair}) == 2]
PAIRS.remove(("contribution=shapley", COVERAGE))  # Both choose the measure.
PLAYED = [pair for pair in PAIRS if set(pair) not in REFUSED]
COUNT = int(os.environ.get("SCOPEFL_TEST_PAIRS", 40 if os.environ.get("SCOPEFL_TEST_SLOW") else 4))
BASE = ("model=mlp", "mechanism=da", "contribution=none")


def keys(*features):
    words = (*BASE, *" ".join(features).split())
    return {word.partition("=")[0]: word for word in words}.values()


@pytest.fixture(autouse=True)
def _no_summary(monkeypatch):
    monkeypatch.setattr("scopefl.api._paint", None)


@pytest.mark.parametrize("pair", random.Random(0).sample(PLAYED, min(COUNT, len(PLAYED))), ids=str)
def test_a_pair_resumes(tmp_path, pair):
    whole, half = (play(tmp_path, *keys(*pair), rounds=rounds) for rounds in (3, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=3), whole)
    assert whole.rounds.loss.iloc[-1] < 10


@slow
def test_personal_tensors_go_with_many_features_at_once(tmp_path):
    chosen = keys(PERSONAL, KEEP, *(FEATURES[place] for place in (0, 2, 9, 15, 17, 18, 21)))
    whole, half = (play(tmp_path, *chosen, rounds=rounds) for rounds in (4, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=4), whole)


def half_frozen(shape, classes):
    first = nn.Linear(shape[0], 16).requires_grad_(False)
    return nn.Sequential(first, nn.BatchNorm1d(16), nn.ReLU(), nn.Linear(16, classes))


@pytest.mark.parametrize(
    "feature", random.Random(0).sample(FEATURES, min(COUNT // 4, len(FEATURES)))
)
def test_a_feature_goes_with_regression_and_a_frozen_layer(tmp_path, feature):
    objects = {"dataset": load_diabetes(as_frame=True).frame, "model": half_frozen}
    feature = feature.replace("personal=[3]", "personal=[1]")
    words = [*keys(feature, "task=regression dataset.label=target dataset.train_size=250")][1:]
    if any(
        name in feature for name in ("macro_f1", "evidence", "backdoor", "label_noise", "fed_cbs")
    ):
        with pytest.raises(InputError, match="needs classes"):
            play(tmp_path, *words, **objects)
        return
    whole, half = (play(tmp_path, *words, **objects, rounds=rounds) for rounds in (3, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=3, **objects), whole)


@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: str(sorted(pair)))
def test_a_pair_is_refused_before_any_work(tmp_path, pair):
    with pytest.raises(InputError, match=r"has none|does not go with|use aggregation\.at=top"):
        play(tmp_path, *keys(*pair))
    assert not list(tmp_path.iterdir())


@slow
@pytest.mark.parametrize(
    ("features", "elsewhere"),
    [
        ((0, 2, 6, 8, 10, 11, 16, 21), "executor=dask"),
        ((1, 4, 11, 13, 15, 17, 22), "executor.workers=2"),
    ],
)
def test_many_at_once_resume_on_other_workers(tmp_path, features, elsewhere):
    chosen = keys(*(FEATURES[place] for place in features))
    whole, half = (play(tmp_path, *chosen, rounds=rounds) for rounds in (4, 2))
    assert_same_run(scopefl.resume(half.folder, elsewhere, rounds=4), whole)
