"""A researcher's own selectors, aggregators and behaviours, in whole runs."""

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file

import scopefl
from scopefl import InputError
from scopefl.matching import ias
from tests.small import assert_same_run, play, slow, world


def model_of(run):
    return load_file(run.folder / "model.safetensors")


def remembering(market, context):
    total = context.memory.get("total", np.zeros(8)) + context.probe(range(8))
    context.memory["total"] = total
    return context.seat(market, np.argsort(-total * context.rng.random(8))[:5])


def momentum(updates, weights, context):
    context.memory["last"] = weights @ updates + 0.5 * context.memory.get("last", 0)
    return context.memory["last"]


def stale(turn):
    fresh = {
        name: t + 1e-3 * torch.randn_like(t) * turn.rng.random() for name, t in turn.train().items()
    }
    turn.weights.clear()
    older, turn.memory["update"] = turn.memory.get("update", fresh), fresh
    return older


@slow
@pytest.mark.parametrize(
    ("elsewhere", "settings"),
    [
        ({"executor.workers": 2}, {"aggregation.at": "top", "training.augment": True}),
        (
            {"executor": "dask"},
            {"aggregation.at": "edge", "topology": "flat", "topology.neighbours": 1}
            | {"edge_rounds": 2, "devices": "lognormal", "deadline": 10, "training.proximal": 0.1}
            | {"availability.offline": 0.2},
        ),
    ],
    ids=["processes", "dask"],
)
def test_memories_and_the_clock_survive_a_resume_on_other_workers(tmp_path, elsewhere, settings):
    own = {"mechanism": remembering, "aggregation": momentum, "scenario": stale}
    whole = play(tmp_path, **own, **settings, rounds=4)
    half = play(tmp_path, **own, **settings, rounds=2)
    assert_same_run(scopefl.resume(half.folder, rounds=4, **own, **elsewhere), whole)
    assert [file.name for file in half.folder.glob("memory*")] == ["memory-4.safetensors"]
    assert set(whole.clients.behaviour) == {"honest", "stale"}


def test_the_context_tells_of_the_rounds_before(tmp_path):
    seen = []

    def select(market, context):
        seen.append((context, context.probe([0, 5])))
        return {context.round: 0, 0: 1}

    run = play(tmp_path, mechanism=select, scenario="label_flip", **{"scenario.fraction": 1})
    context, rows = seen[2][0], run.clients.set_index(["round", "client"])
    assert (context.round, context.last_seated.tolist()) == (3, [2, 1, 2, 0, 0, 0, 0, 0])
    for field, column in (("losses", "training_loss"), ("contributions", "contribution")):
        latest = rows.loc[:2].groupby("client")[column].last()
        np.testing.assert_allclose(getattr(context, field), latest)
    assert context.scores.tolist() == rows.loc[2].score.tolist()
    assert context.sizes.tolist() == rows.loc[2].samples.tolist()
    assert context.seconds[3, 0] == pytest.approx(rows.needed_seconds[3, 3], rel=1e-12)
    waited = rows.needed_seconds.groupby("round").max().to_numpy()
    assert (np.diff(run.rounds.clock_seconds, prepend=0) > waited + 0.1).all()

    setup = world().setup
    examples = setup.data.train[setup.shares[5]]
    logits = setup.model.eval()(setup.data.standardise(examples)).detach()
    flipped = torch.nn.functional.cross_entropy(logits, torch.tensor(9 - examples.labels))
    assert seen[0][1][1] == pytest.approx(float(flipped), rel=1e-5)


@slow
def test_the_search_for_lies_leaves_memory_and_clock_alone(tmp_path):
    counts = set()

    def select(market, context):
        context.memory["calls"] = context.memory.get("calls", 0) + 1
        counts.add((context.round, context.memory["calls"], context.rng.random()))
        context.probe([0])
        return ias(market)

    settings = {"scenario": "strategic", "contribution": "none", "clients": 20, "servers": 6}
    ours, plain = (
        play(tmp_path, "scenario.fraction=1", mechanism=m, **settings) for m in (select, "ias")
    )
    assert sorted(count[:2] for count in counts) == [(1, 1), (2, 2), (3, 3)]
    assert ours.rounds.misreports.any()
    pd.testing.assert_frame_equal(*(run.clients.drop(columns="joules") for run in (ours, plain)))
    probes = ours.rounds.clock_seconds - plain.rounds.clock_seconds
    assert probes.to_numpy() == pytest.approx(probes[0] * np.arange(1, 4))


@slow
@pytest.mark.parametrize(("at", "rows"), [("top", [6]), ("edge", [2, 2, 2])])
def test_a_weighted_mean_of_ones_own_is_fedavg(tmp_path, at, rows):
    shapes = []

    def mean(updates, weights):
        shapes.append(len(updates))
        return weights @ updates

    settings = {"rounds": 1, "model": "deep_cnn", "contribution": "none"}
    ours = play(tmp_path, aggregation=mean, **settings, **{"aggregation.at": at})
    torch.testing.assert_close(model_of(ours), model_of(play(tmp_path, **settings)))
    assert shapes == rows


def test_several_behaviours_share_the_fraction_evenly():
    kinds = ["label_flip", "free_riders", "noisy_data"]
    behaviours = world(scenario=kinds, clients=50).setup.behaviours
    assert [sum(each.name == kind for each in behaviours) for kind in kinds] == [5, 5, 5]


@pytest.mark.parametrize(
    ("own", "text"),
    [
        ({"aggregation": lambda updates, weights: updates.median(0)}, "must return one row"),
        ({"aggregation": lambda updates, weights: updates[0] / 0}, "NaN or infinity in round 1"),
        ({"aggregation": lambda updates: updates[0]}, r"called with \(updates, weights\)"),
        ({"scenario": lambda turn: {}}, "but it lacks '0.bias'"),
        ({"scenario": lambda turn: turn.train(labels=turn.labels + 10)}, "labels from 0 to 9"),
        ({"mechanism": lambda market, ctx: {}}, "missing a required argument: 'ctx'"),
        ({"mechanism": lambda market: {0: 0}, "availability.offline": 1}, "which is offline"),
        ({"mechanism": "fedcs", "mechanism.candidates": 0}, r"mechanism.candidates=0: it should"),
        ({"deadline": 0.01}, "no client can meet deadline"),
        ({"servers": 10**7}, "servers=10000000"),
        ({"servers": 10**5, "clients": 10**6}, "100,000,000,000 pairs"),
    ],
)
def test_mistakes_are_named(tmp_path, own, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, **own)
