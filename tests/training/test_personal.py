"""Personal tensors, and each client's result on its own test examples."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from torch import nn
from torch.nn import functional

import scopefl
from scopefl import InputError
from scopefl.data.client_tests import hold_out
from scopefl.methods.kinds import KINDS
from scopefl.models.frozen import personal_tensors
from scopefl.system.seeding import derive
from tests.small import assert_same_run, play, slow, world

BASE = {"model": "mlp", "mechanism": "random", "dataset.client_test": 0.25, "capacity": 1}
SGD = {"training.optimizer": "sgd", "training.learning_rate": 0.05}


def normed(shape, classes):
    layers = nn.Linear(64, 16, bias=False), nn.BatchNorm1d(16), nn.ReLU(), nn.Linear(16, classes)
    return nn.Sequential(nn.Flatten(), *layers)


def tensors(data, examples):
    return data.standardise(examples), torch.tensor(examples.labels)


def plain_pytorch(setup, cohorts, names):
    """Return each client's whole model after some rounds, in which only ``names`` stay local."""
    models = [copy.deepcopy(setup.model) for _ in setup.shares]
    for number, cohort in enumerate(cohorts, 1):
        for client in cohort:
            inputs, labels = tensors(setup.data, setup.data.train[setup.shares[client]])
            model = models[client].train()
            optimizer = torch.optim.SGD(model.parameters(), 0.05)
            torch.manual_seed(derive(setup.seed, "training", number, client))
            for rows in torch.randperm(len(labels)).split(32):
                rows = rows.repeat(2) if len(rows) == 1 else rows
                optimizer.zero_grad()
                functional.cross_entropy(model(inputs[rows]), labels[rows]).backward()
                optimizer.step()
        total = sum(map(setup.size, cohort))
        mean = {
            name: sum(setup.size(c) / total * models[c].state_dict()[name] for c in cohort)
            for name in setup.model.state_dict().keys() - names
        }
        for model in models:
            model.load_state_dict(mean, strict=False)
    return [model.eval() for model in models]


@pytest.mark.parametrize(
    ("model", "personal", "layer"),
    [(normed, ["BatchNorm*"], "2."), ("mlp", [5], "5."), ("mlp", "all", ""), ("mlp", None, "-")],
    ids=["FedBN", "FedPer", "alone", "FedAvg"],
)
def test_each_clients_model_and_result_equal_plain_pytorchs(tmp_path, model, personal, layer):
    settings = BASE | SGD | {"model": model, "personal": personal}
    run, setup = play(tmp_path, **settings), world(**settings).setup
    names = {name for name in setup.model.state_dict() if name.startswith(layer)}
    cohorts = run.clients.dropna(subset="server").groupby("round").client.apply(list).tolist()
    cohorts = [range(8)] * 3 if personal == "all" else cohorts
    models = plain_pytorch(setup, cohorts, names)

    last = run.clients[run.clients["round"] == 3].set_index("client")
    for client, expected in enumerate(models):
        if personal is None or client in set().union(*cohorts):
            torch.testing.assert_close(run.model(client=client).state_dict(), expected.state_dict())
        else:
            with pytest.raises(InputError, match="never trained"):
                run.model(client=client)
        inputs, labels = tensors(setup.data, setup.data.train[setup.client_tests.rows[client]])
        logits = expected(inputs).detach()
        assert last.local_accuracy[client] == pytest.approx(
            (logits.argmax(1) == labels).double().mean().item()
        )
        assert last.local_loss[client] == pytest.approx(
            functional.cross_entropy(logits, labels).item(), 1e-4
        )
    assert run.rounds.local_accuracy.iloc[-1] == pytest.approx(last.local_accuracy.mean())

    trained = set().union(*cohorts)
    for name, tensor in load_file(run.folder / "model.safetensors").items():
        if tensor.is_floating_point():
            total = sum(setup.size(c) * models[c].state_dict()[name] for c in trained)
            torch.testing.assert_close(tensor, total / sum(map(setup.size, trained)))
    inputs, labels = tensors(setup.data, setup.data.test)
    right = (run.model()(inputs).argmax(1) == labels).double().mean()
    assert run.rounds.accuracy.iloc[-1] == pytest.approx(right.item(), abs=0.003)


def test_personal_tensors_are_not_sent_or_charged_and_only_they_are_kept(tmp_path):
    seen = set()

    def spy(group):
        seen.update(name for update in group.updates.values() for name in update)
        return dict.fromkeys(group.clients, 0.0)

    whole, part, alone = (
        play(tmp_path, **BASE, personal=personal, contribution=measure)
        for personal, measure in ((None, "none"), ([3], spy), ("all", "shapley"))
    )
    assert seen == {"1.weight", "1.bias", "5.weight", "5.bias"}
    layer = 4 * (200 * 200 + 200)
    assert ((whole.rounds.edge_bytes - part.rounds.edge_bytes) == 2 * 3 * layer).all()
    assert (alone.rounds.edge_bytes == 0).all()
    assert (alone.clients.contribution.dropna() == 0).all()
    trained = part.clients.dropna(subset="server").client.nunique()
    (file,) = part.folder.glob("*memory*")
    assert trained * layer < file.stat().st_size < 1.01 * trained * layer


def test_shapley_values_sum_to_what_the_shared_updates_add_to_the_tested_model(tmp_path):
    settings = BASE | SGD | {"servers": 1, "capacity": 3, "contribution": "shapley"}
    before, after = (play(tmp_path, **settings, personal=[5], rounds=n) for n in (1, 2))
    data, model = world(**settings).setup.data, after.model()
    model[5].load_state_dict(before.model()[5].state_dict())
    inputs, labels = tensors(data, data.validation)
    gain = (model(inputs).argmax(1) == labels).double().mean() - before.rounds.validation_accuracy[
        0
    ]
    assert after.clients.contribution[after.clients["round"] == 2].sum() == pytest.approx(
        gain.item()
    )


def test_training_alone_does_not_depend_on_who_is_selected(tmp_path):
    settings = BASE | {"personal": "all", "edge_rounds": 2, "rounds": 2}
    first = play(tmp_path, **settings)
    second = play(tmp_path, **settings | {"mechanism": "ttc", "availability.offline": 0.3})
    assert not first.clients.server.equals(second.clients.server)
    assert first.clients.local_loss.equals(second.clients.local_loss)


def test_a_probe_uses_the_clients_own_tensors(tmp_path):
    probed = {}

    def select(market, context):
        probed[context.round] = context.probe([0, 1])
        return context.seat(market, [0, 1])

    settings = BASE | {"personal": [5], "mechanism": select}
    first, setup = play(tmp_path, **settings, rounds=1), world(**settings).setup
    play(tmp_path, **settings, rounds=2)
    for client in (0, 1):
        inputs, labels = tensors(setup.data, setup.data.train[setup.shares[client]])
        loss = functional.cross_entropy(first.model(client=client)(inputs), labels).item()
        assert probed[2][client] == pytest.approx(loss, 1e-4)


def test_a_client_whose_personal_tensors_diverge_is_dropped_and_keeps_its_earlier_ones(tmp_path):
    def explodes(local):
        for parameter in local.parameters.values():
            parameter.data += 0.01
        if local.round == 2:
            local.parameters["5.bias"].data.fill_(np.nan)

    run = play(tmp_path, **BASE, personal=[5], algorithm=explodes, rounds=2)
    assert set(run.clients.status[run.clients["round"] == 2]) == {"non_finite", "unmatched"}
    assert run.rounds.local_loss[1] == run.rounds.local_loss[0]


@pytest.mark.parametrize("personal", [["BatchNorm1d"], "all"])
def test_a_run_resumes(tmp_path, personal):
    settings = BASE | {"model": normed, "personal": personal}
    whole, half = (play(tmp_path, **settings, rounds=rounds) for rounds in (3, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=3, model=normed), whole)


@slow
@pytest.mark.parametrize("personal", [[5], "all"])
def test_rows_do_not_depend_on_the_workers(tmp_path, personal):
    settings = BASE | {"personal": personal, "clients": 20, "contribution": "shapley"}
    assert_same_run(*(play(tmp_path, **settings | {"executor.workers": n}) for n in (1, 2)))


@slow
@pytest.mark.parametrize("personal", [["BatchNorm1d"], "all"])
@pytest.mark.parametrize("key", ["scenario", "contribution", "aggregation", "algorithm"])
def test_each_method_works_or_is_refused_for_sending_nothing(tmp_path, personal, key):
    for name in set(KINDS[key].names()) - {"covering", "honest"}:
        settings = BASE | {"model": normed, "capacity": 2, "rounds": 2, key: name}
        try:
            run = play(tmp_path, **settings, personal=personal)
        except InputError as error:
            if "clients who train alone send no updates" not in str(error):
                raise
        else:
            assert run.rounds.local_loss.notna().all(), name


def test_worst_clients_takes_the_worst_tenth_of_the_measured_clients(tmp_path):
    run = play(tmp_path, **BASE, clients=15, metrics=["worst_clients"], test_every=2)
    tested = run.clients.dropna(subset="local_accuracy").groupby("round").local_accuracy
    expected = tested.apply(lambda each: each.nsmallest(2).mean())
    assert expected.index.tolist() == [2, 3]
    assert run.rounds.worst_clients[1:].tolist() == pytest.approx(expected.tolist())


def test_a_regression_has_each_clients_squared_error(tmp_path):
    inputs = np.random.default_rng(0).normal(size=(700, 3))
    settings = BASE | {"dataset": (inputs, inputs.sum(1)), "task": "regression", "personal": [5]}
    run, setup = play(tmp_path, **settings), world(**settings).setup
    examples = setup.data.train[setup.client_tests.rows[7]]
    error = np.mean((run.predict(examples.inputs, client=7) - examples.labels) ** 2)
    assert run.clients.local_loss.iloc[-1] == pytest.approx(error, 1e-4)
    assert run.clients.local_accuracy.isna().all()


def test_held_out_examples_are_neither_trained_on_nor_scaled_by(tmp_path):
    whole, setup = world().setup, world(**BASE).setup
    for share, rest, test in zip(whole.shares, setup.shares, setup.client_tests.rows, strict=True):
        assert sorted([*rest, *test]) == sorted(share)
        assert len(test) == round(0.25 * len(share))
    trained = setup.data.train.inputs[np.concatenate(setup.shares)]
    assert setup.data.mean[0] == pytest.approx(trained.mean(dtype=float))
    assert setup.data.mean != whole.data.mean


def test_a_saved_partition_gives_the_same_tests(tmp_path):
    first = play(tmp_path, **BASE, rounds=1)
    saved = first.folder / "partition.json"
    assert_same_run(play(tmp_path, **BASE, rounds=1, **{"partition.path": str(saved)}), first)
    assert len(json.loads(saved.read_text())["client_tested"]) == 400 - first.clients.samples.sum()


@pytest.mark.parametrize("seed", range(20))
def test_nobody_trains_on_a_copy_of_a_test_example_and_nobody_is_left_empty(seed):
    rng = np.random.default_rng(seed)
    keys, shares = rng.integers(25, size=60, dtype=np.uint64), np.split(np.arange(60), [1, 3, 30])
    rest, tests = hold_out(shares, 0.9, seed, keys)
    assert all(map(len, rest))
    assert not {*keys[np.concatenate(rest)]} & {*keys[np.concatenate(tests.rows)]}
    assert all({*tested} <= {*share} for tested, share in zip(tests.rows, shares, strict=True))


def test_owners_are_tested_on_their_own_part_of_the_datas_test_set(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 3)), columns=list("abc"))
    table = table.assign(label=table.a > 0, site=rng.choice(list("xyz"), 300))
    table["part"] = np.where((rng.random(300) < 0.3) & (table.site != "z"), "test", "train")
    table.to_csv(tmp_path / "sites.csv", index=False)
    given = (
        f"dataset=custom dataset.path={tmp_path}/sites.csv dataset.client=site partition=natural"
    )
    given += " dataset.label=label dataset.split=part"
    given += " dataset.train_size=null dataset.validation_size=20 clients=null"
    plain, run = (
        play(tmp_path, *given.split(), f"dataset.client_test={share}", rounds=1)
        for share in ("null", 0.5)
    )
    assert run.clients.samples.equals(plain.clients.samples)
    test = table[table.part == "test"]
    right = pd.Series(run.predict(test[list("abc")]).astype(str) == test.label.astype(str))
    found = run.clients.set_index("name").local_accuracy
    assert found.dropna().to_dict() == pytest.approx(right.groupby(test.site).mean().to_dict())


@pytest.mark.parametrize(
    ("patterns", "names"),
    [
        (["head"], ["head.0.weight", "head.0.bias"]),
        (["*.bias"], ["body.bias", "head.0.bias"]),
        (["Sequential", "body.b?as"], ["body.bias", "head.0.weight", "head.0.bias"]),
    ],
)
def test_patterns(patterns, names):
    model = nn.ModuleDict({"body": nn.Linear(2, 2), "head": nn.Sequential(nn.Linear(2, 2))})
    assert list(personal_tensors(model, patterns)) == names


PRIVATE = "privacy.clip=1 privacy.noise=1 contribution=none"


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ("personal=[head]", r"matches no tensor.*1 \(Linear\), 3 \(Linear\), 5 \(Linear\)"),
        ("personal=[Linear]", "give personal=all"),
        ("personal=[1.10]", "names and patterns"),
        ("personal=true", "names and patterns"),
        ("dataset.client_test=1", "less than 1"),
        ("dataset.client_test=0.2 clients=400 partition=iid", "nothing to hold out"),
        (f"dataset.client_test=0.2 {PRIVATE}", "each client's result on its own examples"),
        (f"personal=[5] {PRIVATE}", "get no noise"),
        (f"personal=[5] {PRIVATE} privacy.scope=model", "get no noise"),
        ("personal=all compression=topk", "send no updates"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, settings, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, "model=mlp", *settings.split())
    assert not list(tmp_path.iterdir())


def test_personal_tensors_that_cannot_fit_in_memory_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("scopefl.config.rules.memory_limit", lambda: 10**6)
    with pytest.raises(InputError, match="the personal tensors of 8 clients need"):
        play(tmp_path, **BASE, personal=[3])


def test_a_free_rider_who_is_alone_trains_and_one_with_bad_data_trains_on_that(tmp_path):
    settings = BASE | {"personal": "all", "rounds": 1}
    honest = play(tmp_path, **settings).clients
    mixed = play(tmp_path, **settings, scenario=["free_riders", "label_flip"]).clients
    assert (mixed.behaviour == "free_riders").any()
    assert (mixed.local_loss != honest.local_loss).equals(mixed.behaviour == "label_flip")


@pytest.mark.parametrize("setting", ["personal=[0]", "dataset.client_test=0.2"])
def test_a_deployment_refuses_them(tmp_path, setting):
    from scopefl.flower.setup.planning import split

    with pytest.raises(InputError, match=f"cannot honour {setting.partition('=')[0]}"):
        split(tmp_path / "parties", [setting])
