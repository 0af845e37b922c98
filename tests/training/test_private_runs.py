"""Under privacy.scope=run, a run folder shows the clients' examples only through the noise."""

import json

import numpy as np
import pandas as pd
import pytest

import scopefl
from scopefl import InputError
from scopefl.config.arguments import new_config
from scopefl.config.choices import choices
from scopefl.config.loading import load_methods
from scopefl.report import load_report
from tests.small import SMALL, assert_same_run, play

PRIVATE = {
    "privacy.clip": 1,
    "privacy.noise": 0.1,
    "mechanism": "random",
    "model": "mlp",
    "rounds": 2,
}
NAMES = ["Abernathy", "Okonkwo", "Lindqvist"]


def patients(seed, rows):
    rng = np.random.default_rng(seed)
    surname = rng.integers(3, size=rows)
    return pd.DataFrame(
        {
            "surname": np.array(NAMES)[surname],
            "pressure": rng.normal(120, 15, rows),
            "label": (surname == 1).astype(int),
        }
    )


def hospital(folder, training_seed=0):
    folder.mkdir(exist_ok=True)
    for name, seed, rows in (("train", training_seed, 200), ("validation", 7, 60), ("test", 8, 60)):
        patients(seed, rows).to_csv(folder / f"{name}.csv", index=False)
    return {
        "dataset": "custom",
        "dataset.path": folder,
        "dataset.label": "label",
        "dataset.train_size": None,
        "dataset.validation_size": None,
        "partition": "iid",
    }


def test_the_noise_repeats_only_with_its_own_seed(tmp_path, messages):
    first, second = (play(tmp_path, **PRIVATE) for _ in range(2))
    assert first.rounds.loss.iloc[0] != second.rounds.loss.iloc[0]
    assert not any("subtract" in message for message in messages)

    seeded = [play(tmp_path, **PRIVATE, **{"privacy.seed": seed}) for seed in (5, 5, 6)]
    assert_same_run(*seeded[:2])
    assert seeded[0].rounds.loss.iloc[0] != seeded[2].rounds.loss.iloc[0]
    assert any("subtract" in message for message in messages)


def send_zeros(turn):
    return {name: 0 * change for name, change in turn.train().items()}


def test_with_updates_of_zeros_the_folder_does_not_depend_on_the_examples(tmp_path):
    settings = PRIVATE | {"privacy.seed": 1, "scenario": send_zeros, "scenario.fraction": 1}
    first, second = (
        play(tmp_path, **settings | hospital(tmp_path / "data", seed)) for seed in (0, 1)
    )
    assert_same_run(first, second)
    assert first.clients.training_loss.isna().all()
    assert not (first.folder / "partition.json").exists()
    infos = [json.loads((run.folder / "run.json").read_text())["data"] for run in (first, second)]
    assert {key for key in infos[0] if infos[0][key] != infos[1][key]} == {"digest", "fingerprint"}


def test_a_guess_at_the_data_cannot_be_confirmed_without_the_key(tmp_path, monkeypatch):
    settings = PRIVATE | hospital(tmp_path / "data")
    own = play(tmp_path, **settings).info["data"]
    assert play(tmp_path, **settings).info["data"] == own
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "another user"))
    monkeypatch.setenv("HOME", str(tmp_path / "another user"))
    guessed = play(tmp_path, **settings).info["data"]
    assert guessed["digest"] != own["digest"]
    assert guessed["fingerprint"] != own["fingerprint"]


def test_no_word_is_stored_and_words_still_predict(tmp_path):
    little_noise = {"privacy.noise": 1e-4, "rounds": 12, "training.learning_rate": 0.3}
    run = play(tmp_path, **PRIVATE | hospital(tmp_path / "data") | little_noise)
    for file in run.folder.iterdir():
        assert not any(name.encode() in file.read_bytes() for name in NAMES)
    new = patients(9, 30)
    assert list(scopefl.load_run(run.folder).predict(new.drop(columns="label"))) == list(new.label)


def test_resuming_sees_an_edit_of_the_training_examples(tmp_path):
    run = play(tmp_path, **PRIVATE | hospital(tmp_path / "data"))
    assert len(scopefl.resume(run.folder, rounds=3).rounds) == 3
    hospital(tmp_path / "data", training_seed=1)
    with pytest.raises(InputError, match=r"data (has changed|differs)"):
        scopefl.resume(run.folder, rounds=4)


def test_an_update_that_diverged_counts_as_zeros(tmp_path):
    def diverge(turn):
        return {name: change * np.nan for name, change in turn.train().items()}

    settings = PRIVATE | {"privacy.seed": 1, "scenario.fraction": 1}
    diverged, zeros = (play(tmp_path, **settings, scenario=each) for each in (diverge, send_zeros))
    assert diverged.rounds.loss.tolist() == zeros.rounds.loss.tolist()
    assert diverged.clients.status.tolist() == zeros.clients.status.tolist()


@pytest.mark.parametrize(
    "feature",
    [
        "mechanism=ttc",
        "contribution=influence",
        "also_measure=[cgsv]",
        "mechanism=oort",
        "mechanism=tifl",
        "mechanism=power_of_choice",
        "mechanism=balanced contribution=none",
        "mechanism=fed_cbs",
        "bidding=timed",
        "metrics=[worst_clients]",
        "compression=topk",
        "late=keep quorum=2",
    ],
)
def test_what_reads_the_examples_is_refused_unless_the_scope_is_the_model(tmp_path, feature):
    words = feature.split()
    settings = {k: v for k, v in PRIVATE.items() if not feature.startswith(f"{k}=")}
    with pytest.raises(InputError, match=r"privacy\.scope=model"):
        play(tmp_path, *words, **settings)
    assert not list(tmp_path.iterdir())
    assert play(tmp_path, *words, "privacy.scope=model", **settings).rounds.epsilon.notna().all()


@pytest.mark.parametrize("mechanism", choices("mechanism"))
def test_a_built_in_mechanism_is_refused_before_the_data_is_read_or_not_at_all(tmp_path, mechanism):
    settings = PRIVATE | {"mechanism": mechanism, "contribution": "none", "economy.budget": 400}
    try:
        load_methods(new_config([], SMALL | settings))
    except InputError as error:
        refusal = str(error)
    else:
        assert play(tmp_path, **settings).rounds.epsilon.notna().all()
        return
    assert "does not go with" in refusal


@pytest.mark.parametrize(
    "read",
    [
        lambda context: context.losses,
        lambda context: context.label_counts,
        lambda context: context.probe([0]),
    ],
)
def test_a_selector_of_ones_own_cannot_read_the_examples(tmp_path, read):
    def curious(market, context):
        read(context)
        return context.seat(market, context.draw(1))

    with pytest.raises(InputError, match=r"privacy\.scope=model"):
        play(tmp_path, **PRIVATE | {"mechanism": curious, "contribution": "none"})


def test_a_client_cannot_leave_its_examples_in_the_checkpoint(tmp_path):
    def hoard(turn):
        turn.memory["labels"] = turn.labels
        return turn.train()

    with pytest.raises(InputError, match="memory"):
        play(tmp_path, **PRIVATE, scenario=hoard, **{"scenario.fraction": 1})


def test_reports_show_epsilon_and_what_it_covers(tmp_path):
    whole = play(tmp_path, **PRIVATE)
    play(tmp_path, **PRIVATE, **{"privacy.scope": "model"})
    load_report(tmp_path).write(tmp_path / "report")
    tables = "".join(file.read_text() for file in (tmp_path / "report").rglob("privacy.tex"))
    assert f"{whole.rounds.epsilon.iloc[-1]:.3g}" in tables
    assert "for the whole run" in tables
    assert "conditional" in tables
