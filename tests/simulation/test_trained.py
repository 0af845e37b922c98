"""A stored run predicts, from raw inputs, exactly what it was tested on."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from sklearn.datasets import load_digits
from sklearn.metrics import f1_score
from torch import nn

import scopefl
from scopefl import InputError
from tests.small import play

OWN = {"dataset.train_size": None, "dataset.validation_size": 40}
WORDS = {"cold": "snow ice frost", "warm": "sun beach heat"}


def patients(count=400):
    rng = np.random.default_rng(0)
    age, ward = rng.normal(5000, 10, count), rng.choice(["east", "west", "None"], count)
    frame = pd.DataFrame({"age": age, "ward": ward, "smokes": rng.random(count) < 0.5})
    frame["sick"] = np.where((age > 5000) ^ (ward == "east"), "Yes", "No")
    return frame.assign(age=frame.age.mask(rng.random(count) < 0.1))


def sentences(count=300):
    rng = np.random.default_rng(0)
    topics = rng.choice(list(WORDS), count)
    texts = [" ".join(rng.choice(WORDS[topic].split(), rng.integers(1, 6))) for topic in topics]
    return pd.DataFrame({"text": texts, "topic": topics})


def assert_scores_as_tested(run, inputs, labels, **model):
    right = run.predict(inputs, **model) == np.asarray(labels)
    assert right.mean() == pytest.approx(run.rounds.accuracy.iloc[-1])


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    patients().to_csv(file := folder / "table.csv", index=False)
    keys = {"dataset.path": file, "dataset.label": "sick", "training.epochs": 5}
    run = play(folder, dataset="custom", **OWN | keys)
    test = pd.read_csv(file).iloc[run.test_rows]
    file.unlink()
    return scopefl.load_run(run.folder), test


def test_a_table_is_encoded_as_in_the_run(clinic):
    run, test = clinic
    assert_scores_as_tested(run, test, test.sick)
    assert run.rounds.accuracy.iloc[-1] > 0.75
    expected, features = run.predict(test), test.drop(columns="sick")
    for other in (test.iloc[:, ::-1], features.to_numpy(), features.to_dict("records")):
        assert (run.predict(other) == expected).all()
    assert [run.predict(test[row : row + 1])[0] for row in range(5)] == list(expected[:5])


def test_odd_rows_are_named(clinic, caplog):
    run, test = clinic
    with caplog.at_level(logging.WARNING, "scopefl"):
        run.predict(test.assign(ward="north"))
    assert "ward has 'north', which the run never saw" in caplog.text
    for inputs, message in (
        (test.drop(columns="age"), "lack the columns age"),
        (test.assign(age="old"), "'old' in the column 'age' is not a plain number"),
        (np.zeros((2, 7)), "7 columns"),
        (test[:0], "one example or more"),
        ("table.csv", "read a table with pandas"),
    ):
        with pytest.raises(InputError, match=message):
            run.predict(inputs)


def test_arrays_and_the_utility_macro_f1(tmp_path):
    keys = {"servers": 1, "capacity": 8, "clients": 3, "rounds": 2, "training.epochs": 5}
    run, digits = play(tmp_path, "contribution.utility=macro_f1", **keys), load_digits()
    rows = run.test_rows
    for inputs in (digits.images[rows], digits.data[rows], torch.tensor(digits.images[rows])):
        assert_scores_as_tested(run, inputs, digits.target[rows])
    with pytest.raises(InputError, match=r"takes examples of shape \(1, 8, 8\)"):
        run.predict(digits.images[0])
    # Shapley values add up to the round's gain in utility.
    first = play(tmp_path, "contribution.utility=macro_f1", **keys | {"rounds": 1})
    held = json.loads((run.folder / "partition.json").read_text())["validation"]
    before, after = (
        f1_score(digits.target[held], each.predict(digits.images[held]), average="macro")
        for each in (first, run)
    )
    assert run.clients.query("round == 2").contribution.sum() == pytest.approx(after - before)


def test_image_files_get_their_folders_names(tmp_path):
    digits = load_digits()
    for row, (pixels, label) in enumerate(zip(digits.images[:240], digits.target, strict=False)):
        folder = tmp_path / "data" / ("test" if row < 40 else "train") / ("even", "odd")[label % 2]
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray((pixels * 15).astype(np.uint8)).resize((11, 11)).save(folder / f"{row}.png")
    keys = {"dataset.path": tmp_path / "data", "dataset.image_size": 8}
    run = play(tmp_path, dataset="custom", **OWN | keys)
    files = sorted(tmp_path.glob("data/test/*/*"))
    assert_scores_as_tested(run, files, [file.parent.name for file in files])


def test_texts_without_a_tokeniser_are_read_as_bytes(tmp_path):
    keys = {"dataset.text": "text", "dataset.label": "topic", "contribution": "none"}
    run = play(tmp_path, dataset=(frame := sentences()), **OWN | keys)
    test = frame.iloc[run.test_rows]
    assert_scores_as_tested(run, test.text, test.topic)
    assert_scores_as_tested(run, test, test.topic)


class Masked(nn.Module):
    """The label is in the mask alone."""

    def __init__(self, _shape, classes):
        super().__init__()
        self.head = nn.Linear(4, classes)

    def forward(self, input_ids, attention_mask):
        return self.head(attention_mask.float() - 0.5 + 0 * input_ids)


class OfDict(Masked):
    def forward(self, fields):
        return super().forward(**fields)


@pytest.mark.parametrize("model", [Masked, OfDict])
def test_several_fields_reach_the_model_whole(tmp_path, model):
    mask = np.random.default_rng(0).integers(0, 2, (300, 4))
    data = {"input_ids": np.ones_like(mask), "attention_mask": mask, "label": mask[:, 2]}
    keys = {"training.learning_rate": 0.3, "training.epochs": 3, "scenario": "noisy_data"}
    run = play(tmp_path, dataset=lambda: data, model=model, **OWN | keys)
    assert run.rounds.accuracy.iloc[-1] == 1
    stored = scopefl.load_run(run.folder)
    assert (stored.predict(data, model=model) == data["label"]).all()
    with pytest.raises(InputError, match="pass it again"):
        stored.model()


def test_only_the_model_runs_a_folders_code(tmp_path, caplog):
    file, mark = tmp_path / "net.py", tmp_path / "ran"
    file.write_text(
        f"from torch import nn\nopen({str(mark)!r}, 'w').close()\n"
        "def net(shape, classes): return nn.Sequential(nn.Flatten(), nn.LazyLinear(classes))"
    )
    folder = play(tmp_path, model=f"{file}:net", rounds=1).folder
    mark.unlink()
    run = scopefl.load_run(folder)
    assert not mark.exists()
    with caplog.at_level(logging.WARNING, "scopefl"):
        assert run.model()(torch.zeros(2, 1, 8, 8)).shape == (2, 10)
    assert mark.exists()
    assert "Running the code of model=" in caplog.text


def test_an_edited_model_predicts_only_if_it_is_named_again(tmp_path):
    file = tmp_path / "net.py"
    code = "from torch import nn\ndef net(shape, classes):\n"
    code += "    return nn.Sequential(nn.Flatten(), nn.ReLU(), nn.Linear(64, classes))\n"
    file.write_text(code)
    run = scopefl.load_run(play(tmp_path, model=f"{file}:net", rounds=1).folder)
    file.write_text(code.replace("ReLU", "Sigmoid"))
    with pytest.raises(scopefl.InputError, match=r"code has changed.*pass model="):
        run.model()
    assert "Sigmoid" in repr(run.model(model=f"{file}:net"))
