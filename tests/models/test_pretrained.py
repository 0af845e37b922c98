"""Pretrained models, from tiny untrained ones in local folders."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

import scopefl
from scopefl import InputError
from scopefl.config.arguments import new_config
from scopefl.data.encoding import Form, unpack
from scopefl.data.examples import Data, Examples
from scopefl.models.pretrained import encoders
from scopefl.models.pretrained.encoders import TextEncoder, load_encoder
from scopefl.models.pretrained.tokenizers import tokenizer_for
from scopefl.models.pretrained.tuning import Lora, as_features, with_head
from scopefl.report import load_report
from scopefl.runfolder.frozen import stored_tokenizer
from scopefl.simulation.world.models import trained_model
from tests.simulation.test_trained import OWN, WORDS, assert_scores_as_tested, sentences
from tests.small import SMALL, assert_same_run, play, slow, world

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


def save_timm(folder, architecture, sizes=None, **preprocessing):
    import timm

    model = timm.create_model(architecture, **sizes or {})
    model.pretrained_cfg |= {"input_size": (3, 32, 32), **preprocessing}
    timm.models._hub.save_for_hf(model, folder, model_args=sizes, safe_serialization=True)
    return folder


def edit_json(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    return save_bert(tmp_path_factory.mktemp("bert"))


@pytest.fixture(scope="module")
def resnet(tmp_path_factory):
    return save_timm(tmp_path_factory.mktemp("resnet"), "test_resnet", crop_pct=0.8)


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


def one_image():
    """Return an image with sharp edges, and a run's data that holds it."""
    pixels = (
        np.random.default_rng(0).integers(40, 216, (5, 7, 3), np.uint8).repeat(4, 0).repeat(4, 1)
    )
    examples = Examples(pixels.transpose(2, 0, 1)[None].copy(), np.zeros(1))
    data = Data(*[examples] * 3, 2, (9.0, 80, 30), (50.0, 7, 20), form=Form(pixels=(0, 255)))
    return Image.fromarray(pixels), data


def backbone_input(encoder, data):
    encoder.backbone = torch.nn.Identity()
    return encoder(data.standardise(data.train))[0]


@slow
@pytest.mark.parametrize("crop_mode", ["center", "squash", "border"])
def test_images_are_prepared_as_timm_prepares_them(tmp_path, crop_mode):
    import timm

    save_timm(tmp_path, "test_resnet", crop_pct=0.8, crop_mode=crop_mode)
    image, data = one_image()
    encoder = load_encoder("timm", str(tmp_path), data)
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(encoder.backbone))
    torch.testing.assert_close(backbone_input(encoder, data), transform(image), atol=0.02, rtol=0)


def save_vit(folder, processor="ViT", **settings):
    import transformers

    sizes = {"num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": WIDTH}
    config = transformers.ViTConfig(hidden_size=WIDTH, image_size=32, **sizes)
    torch.manual_seed(0)
    transformers.ViTModel(config).save_pretrained(folder)
    processor = getattr(transformers, f"{processor}ImageProcessor")(**settings)
    processor.save_pretrained(folder)
    return processor


@slow
@pytest.mark.parametrize("family", ["MobileViT", "EfficientNet", "Levit", "ConvNext", "ViT"])
def test_images_go_through_the_models_own_processor(tmp_path, family):
    processor, (image, data) = save_vit(tmp_path, family), one_image()
    expected = processor(image, return_tensors="pt").pixel_values[0]
    encoder = pickle.loads(pickle.dumps(load_encoder("hf", str(tmp_path), data)))
    torch.testing.assert_close(backbone_input(encoder, data), expected)


@slow
def test_cached_features_are_used_only_if_nothing_that_decides_them_has_changed(tmp_path, messages):
    def is_computed(data):
        messages.clear()
        as_features(load_encoder("hf", str(tmp_path), data), data, torch.device("cpu"), 1)
        return any("Computing the features" in message for message in messages)

    size, data = {"height": 32, "width": 32}, one_image()[1]
    save_vit(tmp_path, size=size)
    assert is_computed(data)
    assert not is_computed(replace(data, mean=(1.0, 2, 3)))
    turned = Examples(data.train.inputs.reshape(1, 3, 28, 20), data.train.labels)
    assert is_computed(replace(data, train=turned, validation=turned, test=turned))
    save_vit(tmp_path, size=size, do_normalize=False)
    assert is_computed(data)
    edit_json(tmp_path / "config.json", hidden_act="relu")
    assert is_computed(data)


@slow
def test_no_kernel_is_fetched_from_the_hub(tmp_path, monkeypatch):
    from transformers import PreTrainedModel

    asked, folder = [], save_bert(tmp_path)
    edit_json(folder / "config.json", attn_implementation="nobody/attention")
    monkeypatch.setattr(PreTrainedModel, "set_use_kernels", lambda _, use, *__: asked.append(use))
    encoder = load_encoder("hf", str(folder), replace(one_image()[1], kind="tokens"))
    assert asked == [False]
    assert encoder.backbone.config._attn_implementation == "sdpa"
    assert tokenizer_for(str(folder), None).model_max_length == 512


SMALL_TRANSFORMERS = {
    "eva_giant_patch14_224": {"depth": 1, "num_heads": 2},
    "beit_base_patch16_224": {"depth": 1, "num_heads": 2},
    "swinv2_tiny_window8_256": {"depths": [1], "num_heads": [2]},
}


@slow
@pytest.mark.parametrize("architecture", SMALL_TRANSFORMERS)
def test_every_adapter_gets_a_gradient(tmp_path, architecture):
    sizes = SMALL_TRANSFORMERS[architecture] | {"embed_dim": WIDTH, "img_size": 32}
    save_timm(tmp_path, architecture, sizes)
    data = one_image()[1]
    images, encoder = data.standardise(data.train), load_encoder("timm", str(tmp_path), data)
    for parameter in encoder.parameters():  # An untrained SwinV2 multiplies its branches by 0.
        torch.nn.init.normal_(parameter, std=0.2)
    before = encoder(images)
    model = with_head(encoder, data, Lora(2, 2, None)).eval()
    torch.testing.assert_close(model.encoder(images), before)
    model(images).square().sum().backward()
    adapters = {name: each for name, each in model.named_parameters() if "lora_B" in name}
    assert any("qkv" in name for name in adapters)
    assert all(each.grad.any() for each in adapters.values())


@slow
def test_an_adapter_that_is_never_called_is_frozen_or_if_asked_for_refused(tmp_path, messages):
    def adapted(targets):
        encoder = load_encoder("timm", str(tmp_path), data)
        encoder.backbone.spare = torch.nn.Linear(2, 2)
        return with_head(encoder, data, Lora(2, 2, targets))

    data = one_image()[1]
    save_timm(tmp_path, "test_vit", {"img_size": 32})
    assert not any(each.requires_grad for each in adapted(None).encoder.backbone.spare.parameters())
    assert "LoRA leaves out spare" in messages[-1]
    with pytest.raises(InputError, match="adapters of spare get no gradient"):
        adapted(["qkv", "spare"])


def save_short_model(folder, family):
    """Save a model of 16 positions, whose tokeniser states no limit and has no padding token."""
    import transformers

    save_bert(folder)
    sizes = {"hidden_size": WIDTH, "num_hidden_layers": 1, "num_attention_heads": 2}
    config = transformers.AutoConfig.for_model(
        family, vocab_size=12, max_position_embeddings=16, **sizes
    )
    transformers.AutoModel.from_config(config).save_pretrained(folder)
    edit_json(folder / "tokenizer_config.json", pad_token=None)
    return folder


@slow
@pytest.mark.parametrize(("family", "positions"), [("gpt2", 16), ("roberta", 14)])
def test_texts_are_cut_at_the_models_last_position(tmp_path, keys, messages, family, positions):
    table = sentences()
    table.assign(text=(table.text + " ") * 9).to_csv(keys["dataset.path"], index=False)
    folder = save_short_model(tmp_path / "short", family)
    run = play(tmp_path, **keys | {"model": f"hf:{folder}"}, finetune="head", rounds=1)
    assert any(f"texts to {positions} tokens" in message for message in messages)
    assert stored_tokenizer(run.info, str(folder)).model_max_length == positions


@slow
def test_a_gpt2_classifier_gets_its_own_padding_token(tmp_path, keys):
    from transformers import AutoModelForSequenceClassification

    def classifier():
        return AutoModelForSequenceClassification.from_pretrained(folder, pad_token_id=11)

    folder = save_short_model(tmp_path / "gpt2", "gpt2")
    setup = world(**keys | {"model": classifier}).setup
    rows = setup.data.standardise(setup.data.test[:8])
    fields = unpack(rows, setup.data.form.fields)
    for logits, tokens, mask in zip(setup.model(rows), *fields.values(), strict=True):
        alone = setup.model(input_ids=tokens[mask == 1][None])
        torch.testing.assert_close(logits, alone[0])
    run = play(tmp_path, **keys | {"model": classifier}, rounds=1, contribution="none")
    assert stored_tokenizer(run.info, str(folder)).pad_token_id == 11


@slow
def test_a_changed_tokeniser_is_refused(tmp_path, keys):
    folder = save_bert(tmp_path / "mine")
    run = play(tmp_path, **keys | {"model": f"hf:{folder}"}, finetune="head", rounds=1)
    stored_tokenizer(run.info, str(folder))
    file = folder / "tokenizer.json"
    file.write_text(file.read_text().replace('"snow"', '"hail"'))
    with pytest.raises(InputError, match=r"tokeniser of .* has changed"):
        stored_tokenizer(run.info, str(folder))


@slow
def test_stored_runs_know_their_backbone_by_its_values_alone(tmp_path, keys, monkeypatch):
    def final(finetune):
        run = runs[finetune]
        config = new_config([], settings[finetune])
        return trained_model(config, run.info, run.folder, raw=None, personal={})(tokens)

    def with_other_names(*arguments):
        encoder = from_transformers(*arguments)
        layers = encoder.backbone.encoder.layer
        layers.add_module("first", layers._modules.pop("0"))
        return encoder

    folder, tokens = save_bert(tmp_path / "mine"), torch.tensor([[2, 5, 6, 3]])
    settings, runs = {}, {}
    for seed, finetune in enumerate(["all", "lora", "head"]):
        own = keys | {"model": f"hf:{folder}", "finetune": finetune, "seed": seed, "rounds": 1}
        settings[finetune], runs[finetune] = SMALL | own, play(tmp_path, **own, contribution="none")
    assert len({run.info["model"]["weights"] for run in runs.values()}) == 1
    assert all("transformers" in run.info["model"]["versions"] for run in runs.values())
    before = [final(finetune) for finetune in runs]
    from_transformers = encoders._from_transformers
    monkeypatch.setattr(encoders, "_from_transformers", with_other_names)
    torch.testing.assert_close([final(finetune) for finetune in runs], before)
    save_bert(folder, seed=1)
    for finetune in runs:
        with pytest.raises(InputError, match="has other weights than when this run began"):
            final(finetune)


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
