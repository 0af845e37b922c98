import copy

import pytest
import torch

from scopefl.methods.algorithms.plain import plain
from scopefl.methods.local_training import Recipe, augmented
from scopefl.methods.traits import Method, Traits
from scopefl.models.fast.network import Network, prepare
from scopefl.models.weights import difference, moved, weights_of
from scopefl.training.jobs import RoundStart
from scopefl.training.trainer import Trainer

PLAIN = Method("plain", plain, {})


def recipe_of(optimizer, learning_rate, **changes):
    """One epoch of batches of 32, with everything else switched off."""
    off = {"decay": 1, "schedule": "constant", "momentum": 0, "weight_decay": 0, "clip": None}
    off |= {"proximal": 0, "augment": (), "loss": None, "bfloat16": False, "variance": 1}
    once = {"epochs": 1, "batch_size": 32, "rounds": 1, "edge_rounds": 1}
    return Recipe(optimizer=optimizer, learning_rate=learning_rate, **off | once | changes)


def trainer_of(network, recipe, algorithm=PLAIN):
    return Trainer(network, recipe, algorithm, classes=3, sizes=(), personal={})


def train(model, inputs, labels, recipe, number=1, fast=True, algorithm=PLAIN):
    trainer = trainer_of(Network(model, torch.device("cpu"), fast=fast), recipe, algorithm)
    start = RoundStart(round=number, weights=weights_of(model))
    update = trainer.train(start, inputs, labels, seed=0)
    return update.change, update.loss


class Branching(torch.nn.Module):
    """Its second head gets no gradient in the first step of a turn."""

    def __init__(self):
        super().__init__()
        self.conv = torch.nn.Conv2d(2, 3, 3)
        self.heads = torch.nn.ModuleList(torch.nn.Linear(12, 3) for _ in range(2))

    def forward(self, x):
        return self.heads[len(x) % 2](self.conv(x).flatten(1))


@pytest.mark.parametrize("name", ["adam", "sgd"])
def test_each_turn_is_as_with_a_new_optimiser(name):
    torch.manual_seed(0)
    model = Branching()
    start = weights_of(model)
    recipe = recipe_of(name, 0.1, decay=0.5, momentum=0.9, epochs=2, batch_size=4)
    trainer = trainer_of(Network(model, torch.device("cpu"), fast=True), recipe)
    for number, size in enumerate([4, 7, 7], 1):
        inputs, labels = torch.randn(size, 2, 4, 4), torch.arange(size) % 3
        ours = trainer.train(
            RoundStart(round=number, weights=start), inputs, labels, seed=number
        ).change

        model.load_state_dict(start)
        rate = 0.1 * 0.5 ** (number - 1)
        optimizer = {
            "adam": torch.optim.Adam(model.parameters(), rate),
            "sgd": torch.optim.SGD(model.parameters(), rate, momentum=0.9),
        }[name]
        torch.manual_seed(number)
        for rows in [rows for _ in range(2) for rows in torch.randperm(size).split(4)]:
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(model(inputs[rows]), labels[rows]).backward()
            optimizer.step()
        torch.testing.assert_close(ours, difference(weights_of(model), start))
        assert all(step.is_contiguous() for step in ours.values())


def test_fedprox_descends_the_loss_plus_the_proximal_term():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(4, 3))
    inputs, labels, start = torch.randn(6, 1, 2, 2), torch.arange(6) % 3, weights_of(model)
    recipe = recipe_of("sgd", 0.4, decay=0.5, epochs=5, proximal=2.0)
    ours, _ = train(model, inputs, labels, recipe, 3)

    optimizer = torch.optim.SGD(model.parameters(), 0.1)
    for _ in range(5):
        optimizer.zero_grad()
        distance = sum((p - start[name]).square().sum() for name, p in model.named_parameters())
        (torch.nn.functional.cross_entropy(model(inputs), labels) + distance).backward()
        optimizer.step()
    torch.testing.assert_close(ours, difference(weights_of(model), start))


def test_a_last_batch_of_one_image_passes_batch_norm():
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.BatchNorm1d(4))
    inputs, labels = torch.randn(33, 1, 2, 2), torch.zeros(33, dtype=torch.long)
    trained, _ = train(model, inputs, labels, recipe_of("adam", 0.01))
    assert trained["1.num_batches_tracked"] == 2


def test_augmentation_shifts_and_mirrors_each_image_by_itself():
    image = torch.arange(1.0, 129).view(2, 8, 8)
    padded = torch.nn.functional.pad(image, (1, 1, 1, 1))
    crops = [padded[:, y : y + 8, x : x + 8] for y in range(3) for x in range(3)]

    def kinds(images):
        return {tuple(each.flatten().tolist()) for each in images}

    torch.manual_seed(0)
    many = image.expand(400, -1, -1, -1)
    assert kinds(augmented(many, ["crop"])) == kinds(crops)
    assert kinds(augmented(many, ["flip"])) == kinds([image, image.flip(2)])
    assert kinds(augmented(many, ["crop", "flip"])) == kinds(crops + [c.flip(2) for c in crops])


def test_each_epoch_is_augmented_anew_and_the_seed_repeats_it():
    seen = []
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(64, 2))
    model.register_forward_pre_hook(lambda _, inputs: seen.append(float(inputs[0].sum())))
    inputs, labels = torch.arange(1280.0).view(20, 1, 8, 8), torch.arange(20) % 2
    for _ in range(2):
        torch.manual_seed(1)
        train(model, inputs, labels, recipe_of("sgd", 0, epochs=3, augment=["crop"]), fast=False)
    assert len(set(seen)) == 3
    assert seen[:3] == seen[3:]


def test_the_loss_is_that_of_each_example():
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(4, 3))
    inputs, labels = torch.randn(33, 1, 2, 2), torch.arange(33) % 3
    _, loss = train(model, inputs, labels, recipe_of("sgd", 0), fast=False)
    each = torch.nn.functional.cross_entropy(model(inputs), labels, reduction="none").detach()
    torch.testing.assert_close(
        torch.tensor(loss), torch.stack([each.mean(), each.square().mean().sqrt()])
    )


@pytest.mark.parametrize(
    ("epochs", "sizes"),
    [(0.01, [4]), (0.3, [4, 4]), (0.5, [4] * 3), (1, [4] * 5 + [2]), (1.3, [4] * 5 + [2, 4, 4])],
)
def test_a_fraction_of_an_epoch_is_that_share_of_its_batches(epochs, sizes):
    seen = []
    model = torch.nn.Linear(1, 2)
    model.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].flatten().tolist()))
    recipe = recipe_of("sgd", 0, epochs=epochs, batch_size=4)
    train(model, torch.arange(22.0)[:, None], torch.arange(22) % 2, recipe, fast=False)
    assert [len(batch) for batch in seen] == sizes
    first_epoch = [example for batch in seen[:6] for example in batch]
    assert len(set(first_epoch)) == len(first_epoch)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", ["adam", "adamw", "sgd"])
def test_weight_decay_clipping_and_a_loss_of_ones_own_are_pytorchs(name, fast):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Conv2d(2, 3, 2), torch.nn.Flatten())
    inputs, labels, start = torch.randn(6, 2, 2, 2), torch.arange(6) % 3, weights_of(model)
    smoothed = torch.nn.CrossEntropyLoss(label_smoothing=0.2)
    recipe = recipe_of(
        name, 0.1, epochs=4, weight_decay=0.3, clip=0.2, loss=Method("", smoothed, {})
    )
    ours, loss = train(model, inputs, labels, recipe, fast=fast)

    kind = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "sgd": torch.optim.SGD}[name]
    optimizer, met = kind(model.parameters(), 0.1, weight_decay=0.3), []
    for _ in range(4):
        optimizer.zero_grad()
        met.append(smoothed(model(inputs), labels))
        met[-1].backward()
        assert torch.nn.utils.clip_grad_norm_(model.parameters(), 0.2) > 0.2
        optimizer.step()
    torch.testing.assert_close(ours, difference(weights_of(model), start))
    assert loss.mean == pytest.approx(sum(met).item() / 4)


def test_the_cosine_schedule_is_pytorchs():
    optimizer = torch.optim.SGD([torch.zeros(1)], 0.3)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 7)
    for number in range(1, 8):
        rate = recipe_of("sgd", 0.3, decay=0.9, schedule="cosine", rounds=7).rate(number)
        assert rate == pytest.approx(scheduler.get_last_lr()[0] * 0.9 ** (number - 1))
        optimizer.step()
        scheduler.step()


class Capped(torch.nn.Conv2d):
    """It points its weight at a new tensor of another layout, and replaces a buffer."""

    def __init__(self):
        super().__init__(2, 3, 2)
        self.register_buffer("offset", torch.zeros(3))

    def forward(self, x):
        self.weight.data = self.weight.data.renorm(2, 0, 0.4).contiguous()
        self.offset = self.offset + 0.1 * self.training * torch.arange(3)
        return super().forward(x).flatten(1) + self.offset


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", ["adam", "sgd"])
def test_a_layer_that_points_its_tensors_elsewhere_trains_and_predicts(name, fast):
    torch.manual_seed(0)
    model, inputs, labels = Capped(), torch.randn(6, 2, 2, 2), torch.arange(6) % 3
    start, network = weights_of(model), prepare(model, torch.device("cpu"), inputs, fast=fast)
    assert network.fast == fast
    trainer = trainer_of(network, recipe_of(name, 0.1, momentum=0.5, epochs=5))
    first_round = RoundStart(round=1, weights=start)
    updates = [trainer.train(first_round, inputs, labels, seed=0) for _ in range(2)]
    network.predict(start, inputs)

    kind = {"adam": torch.optim.Adam, "sgd": lambda *given: torch.optim.SGD(*given, momentum=0.5)}
    optimizer = kind[name](model.parameters(), 0.1)
    for _ in range(5):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(inputs), labels).backward()
        optimizer.step()
    for update in updates:
        torch.testing.assert_close(update.change, difference(weights_of(model), start))
    torch.testing.assert_close(network.predict(weights_of(model), inputs), model.eval()(inputs))


class Recurrent(torch.nn.Module):
    """It refuses what cuDNN refuses: gradients of a recurrent layer that is set to predict."""

    def __init__(self):
        super().__init__()
        self.lstm, self.dropout = torch.nn.LSTM(2, 3, batch_first=True), torch.nn.Dropout()

    def forward(self, x):
        assert self.lstm.training or not torch.backends.cudnn.enabled
        return self.dropout(self.lstm(x)[0][:, -1])


def test_the_descent_of_a_recurrent_model_does_without_cudnn_and_dropout():
    model, inputs, labels = Recurrent(), torch.randn(6, 4, 2), torch.arange(6) % 3
    network = Network(model, torch.device("cpu"), fast=False)
    found = network.descent(weights_of(model), inputs, labels)
    assert torch.backends.cudnn.enabled
    assert network.trainee.training

    model = copy.deepcopy(model)
    model.dropout.eval()
    torch.nn.functional.cross_entropy(model(inputs), labels, reduction="sum").backward()
    torch.testing.assert_close(found, {name: -p.grad for name, p in model.named_parameters()})


def small_problem():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Conv2d(2, 3, 2), torch.nn.Flatten())
    return model, torch.randn(6, 2, 2, 2), torch.arange(6) % 3


def algorithm_of(function, fast):
    return Method("own", Traits(fast=fast)(function), {})


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", ["adam", "sgd"])
def test_a_scheduler_moves_the_rate_and_the_momentum_anew_for_each_client(name, fast):
    def descend(optimizer, loss):
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.2, total_steps=6)
        for _ in range(6):
            optimizer.zero_grad()
            loss().backward()
            optimizer.step()
            scheduler.step()

    def scheduled(local):
        descend(local.optimizer, lambda: local.loss(local.inputs, local.labels))

    model, inputs, labels = small_problem()
    start, network = weights_of(model), Network(model, torch.device("cpu"), fast=fast)
    trainer = trainer_of(network, recipe_of(name, 0.1), algorithm_of(scheduled, fast))
    first_round = RoundStart(round=1, weights=start)
    updates = [trainer.train(first_round, inputs, labels, seed=0) for _ in range(2)]

    optimizer = {"adam": torch.optim.Adam, "sgd": torch.optim.SGD}[name](model.parameters(), 0.1)
    descend(optimizer, lambda: torch.nn.functional.cross_entropy(model(inputs), labels))
    for update in updates:
        torch.testing.assert_close(update.change, difference(weights_of(model), start))


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", ["adam", "sgd"])
def test_a_closure_and_a_state_that_a_client_remembers_continue_the_descent(name, fast):
    def continued(local):
        def closure():
            local.optimizer.zero_grad()
            loss = local.loss(local.inputs, local.labels)
            loss.backward()
            return loss

        if local.memory:
            local.optimizer.load_state_dict(local.memory["optimizer"])
        assert local.optimizer.step(closure) > local.optimizer.step(closure)
        local.memory["optimizer"] = local.optimizer.state_dict()

    model, inputs, labels = small_problem()
    recipe = recipe_of(name, 0.05, momentum=0.5, clip=0.2, epochs=4)
    network = Network(model, torch.device("cpu"), fast=fast)
    trainer = trainer_of(network, recipe, algorithm_of(continued, fast))
    weights, memories = weights_of(model), {}
    for number in (1, 2):
        start = RoundStart(round=number, weights=weights, memories=memories)
        update = trainer.train(start, inputs, labels, seed=0, client=0)
        weights, memories = moved(weights, update.change), {0: update.memory}
    at_once, _ = train(model, inputs, labels, recipe)
    torch.testing.assert_close(difference(weights, weights_of(model)), at_once)


@pytest.mark.filterwarnings("ignore:Full backward hook")
def test_opacus_clips_each_examples_gradient_through_the_optimiser():
    opacus = pytest.importorskip("opacus")

    def private(local):
        wrapped = opacus.GradSampleModule(local.model)
        optimizer = opacus.optimizers.DPOptimizer(
            local.optimizer, noise_multiplier=0, max_grad_norm=0.1, expected_batch_size=6
        )
        local.loss(local.inputs, local.labels, outputs=wrapped(local.inputs)).backward()
        optimizer.step()

    model, inputs, labels = small_problem()
    recipe, algorithm = recipe_of("sgd", 0.5), algorithm_of(private, False)
    ours, _ = train(model, inputs, labels, recipe, fast=False, algorithm=algorithm)

    expected = {name: 0 for name, _ in model.named_parameters()}
    for example, label in zip(inputs.split(1), labels.split(1), strict=True):
        model.zero_grad()
        torch.nn.functional.cross_entropy(model(example), label).backward()
        assert torch.nn.utils.clip_grad_norm_(model.parameters(), 0.1) > 0.1
        for name, parameter in model.named_parameters():
            expected[name] -= 0.5 * parameter.grad / 6
    torch.testing.assert_close(ours, expected)
