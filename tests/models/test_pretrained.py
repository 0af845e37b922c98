"""Pretrained models, from tiny untrained ones in local folders."""

import json

import numpy as np
import pytest
import torch
from PIL import Image

import scopefl
from scopefl import InputError
from scopefl.data.examples import Data, Examples
from scopefl.data.form import Form
from scopefl.models.pretrained.encoders import TextEncoder
from scopefl.models.pretrained.loading import load_encoder
from scopefl.report import load_report
from tests.simulation.test_trained import OWN, WORDS, assert_scores_as_tested, sentences
from tests.small import SMALL, assert_same_run, play, slow

TEXT = OWN | {"dataset.text": "text", "dataset.label": "topic", "dataset": "custom"}
WIDTH = 16
OWN_FILE = """
from peft import LoraConfig, get_peft_model
from transformers import AutoModelForSequenceClassification

def net(shape, classes):
    model = AutoModelForSequenceClassification.from_pretrained({!r}, num_labels=classes)
    return get_peft_model(model, LoraConfig(r=2, task_type="SEQ_CLS"))
"""


def save_bert(folder, seed=0):
    from transformers import BertConfig, BertModel, BertTokenizerFast

    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *" ".join(WORDS.values()).split()]
    torch.manual_seed(seed)
    sizes = {"num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": WIDTH}
    BertModel(BertConfig(vocab_size=len(words), hidden_size=WIDTH, **sizes)).save_pretrained(folder)
    (folder / "vocab.txt").write_text("\n".join(words))
    BertTokenizerFast.from_pretrained(folder).save_pretrained(folder)
    return folder


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    return save_bert(tmp_path_factory.mktemp("bert"))


@pytest.fixture(scope="module")
def resnet(tmp_path_factory):
    import timm

    folder = tmp_path_factory.mktemp("resnet")
    model = timm.create_model("test_resnet")
    model.pretrained_cfg |= {"input_size": (3, 32, 32), "crop_pct": 0.8}
    timm.models._hub.save_for_hf(model, folder, safe_serialization=True)
    return folder


@pytest.fixture
def keys(tmp_path, bert):
    sentences().to_csv(tmp_path / "texts.csv", index=False)
    return TEXT | {"dataset.path": tmp_path / "texts.csv", "model": f"hf:{bert}"}


@slow
@pytest.mark.parametrize(
    ("finetune", "numbers", "elsewhere"),
    [
        ("head", 2 * WIDTH + 2, "executor.workers=1"),
        ("lora", 2 * WIDTH + 2 + 2 * 2 * 8 * WIDTH, "executor.workers=1"),
        ("all", None, "executor.workers=1"),
    ],
)
def test_text_is_charged_for_what_is_tuned_resumes_and_predicts(
    tmp_path, keys, finetune, numbers, elsewhere
):
    keys |= {"finetune": finetune, "scenario": ["label_flip", "noisy_data"]}
    whole, half = (play(tmp_path, **keys, rounds=rounds) for rounds in (2, 1))
    assert_same_run(scopefl.resume(half.folder, elsewhere, rounds=2), whole)
    if numbers:
        assert whole.rounds.edge_bytes[0] == 2 * 6 * 4 * numbers
        assert (whole.folder / "model.safetensors").stat().st_size < 4 * numbers + 3000
    test = sentences().iloc[whole.test_rows]
    assert_scores_as_tested(scopefl.load_run(whole.folder), test.text, test.topic)
    assert whole.predict("snow " * 40).shape == (1,)


@slow
def test_a_backbone_that_has_changed_is_refused(tmp_path, keys):
    folder = save_bert(tmp_path / "mine")
    run = play(tmp_path, **keys | {"model": f"hf:{folder}"}, finetune="lora", rounds=1)
    save_bert(folder, seed=1)
    for use in (run.model, lambda: scopefl.resume(run.folder, rounds=2)):
        with pytest.raises(InputError, match="has other weights than when this run began"):
            use()


@slow
@pytest.mark.parametrize("finetune", ["head", "lora"])
def test_a_report_keeps_two_backbones_of_one_name_apart(tmp_path, keys, finetune):
    folder, runs = save_bert(tmp_path / "mine"), tmp_path / "runs"
    keys |= {"model": f"hf:{folder}", "finetune": finetune, "rounds": 1}
    for seed in (0, 1):
        play(runs, **keys, seed=seed)
    assert not load_report(runs).warnings
    save_bert(folder, seed=1)
    play(runs, **keys, seed=2)
    apart, mixed = load_report(runs), load_report(runs, mix_code=True)
    assert "kept apart" in apart.warnings[f"model=hf:{folder}"]
    assert sorted(apart.summary.query("metric == 'accuracy_percent'").seeds) == [1, 2]
    assert "are averaged" in mixed.warnings[f"model=hf:{folder}"]
    assert list(mixed.summary.query("metric == 'accuracy_percent'").seeds) == [3]


@slow
def test_a_model_file_may_use_peft_itself(tmp_path, keys, bert):
    (tmp_path / "net.py").write_text(OWN_FILE.format(str(bert)))
    run = play(tmp_path, **keys | {"model": f"{tmp_path}/net.py:net"}, rounds=1)
    assert run.rounds.edge_bytes[0] == 2 * 6 * 4 * (2 * WIDTH + 2 + 2 * 2 * 2 * WIDTH)
    test = sentences().iloc[run.test_rows]
    assert_scores_as_tested(run, test.text, test.topic)


@slow
def test_a_texts_features_do_not_depend_on_its_batch(bert):
    from transformers import AutoModel

    backbone = AutoModel.from_pretrained(bert).eval()
    lengths = torch.tensor([2, 60, 3, 2, 59, 4])
    tokens = torch.randint(5, 11, (6, 60), generator=torch.Generator().manual_seed(0))
    found = TextEncoder(backbone)(tokens, (torch.arange(60) < lengths[:, None]).long())
    for row, length in enumerate(lengths):
        alone = backbone(tokens[row : row + 1, :length]).last_hidden_state.mean(1)[0]
        torch.testing.assert_close(found[row], alone)


@slow
def test_images_are_prepared_as_timm_prepares_them(resnet):
    import timm

    ramp = np.add.outer(np.arange(20), np.arange(26))[..., None] * [5, 3, 1]
    examples = Examples(ramp.astype(np.uint8).transpose(2, 0, 1)[None], np.zeros(1))
    data = Data(*[examples] * 3, 2, (9.0, 80, 30), (50.0, 7, 20), form=Form(pixels=(0, 255)))
    encoder = load_encoder("timm", str(resnet), data)
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(encoder.backbone))
    encoder.backbone = torch.nn.Identity()
    expected = transform(Image.fromarray(ramp.astype(np.uint8)))
    torch.testing.assert_close(encoder(data.standardise(examples))[0], expected, atol=0.02, rtol=0)


@slow
@pytest.mark.parametrize("finetune", ["head", "lora"])
def test_a_frozen_backbone_keeps_its_batch_norms(tmp_path, resnet, finetune):
    from safetensors.torch import load_file
    from sklearn.datasets import load_digits

    keys = {"model": f"timm:{resnet}", "contribution": "none", "dataset.test_size": 50}
    run, digits = play(tmp_path, finetune=finetune, rounds=1, **keys), load_digits()
    assert_scores_as_tested(run, digits.images[run.test_rows], digits.target[run.test_rows])
    saved, tuned = load_file(resnet / "model.safetensors"), run.model().state_dict()
    assert tuned["encoder.backbone.bn1.running_mean"].equal(saved["bn1.running_mean"])
    assert "backbone" in json.loads((run.folder / "run.json").read_text())


@slow
def test_a_model_and_data_that_do_not_fit_are_named(tmp_path, keys, resnet):
    for settings, message in (
        ({"model": keys["model"]}, "takes text, but the data holds images"),
        (keys | {"model": f"timm:{resnet}"}, "for dataset.text use model=hf:NAME"),
        (keys | {"model": f"hf:{tmp_path}"}, "cannot be loaded|has no tokeniser"),
        (keys | {"finetune": "lora", "finetune.targets": "nothing"}, "names the layers to adapt"),
    ):
        with pytest.raises(InputError, match=message):
            play(tmp_path, **settings)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("finetune=head", "needs model=timm:NAME or model=hf:NAME"),
        ("model=hf:./nowhere", "names no folder"),
        ("finetune=head model=timm:any training.augment=true", "cannot augment"),
    ],
)
def test_finetuning_that_cannot_work_is_refused_before_loading(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, *words.split())


@slow
def test_a_study_knows_its_runs_at_the_rate_for_fine_tuning(tmp_path, keys):
    study = {"base": SMALL | keys | {"rounds": 1}, "methods": {"all": {}}, "seeds": [0]}
    (folder,) = scopefl.run_study(study, out=tmp_path / "study").runs.values()
    assert scopefl.load_run(folder).config["training"]["learning_rate"] == 5e-5
    assert [*scopefl.run_study(study, out=tmp_path / "study").runs.values()] == [folder]
    assert len([*(tmp_path / "study").rglob("run.json")]) == 1
