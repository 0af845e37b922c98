"""Time a LoRA round against a plain PyTorch loop, and see how its memory grows.

    python scripts/benchmark.py lora dataset.path=banking77 dataset.label=category

The data is a table with a column `text`. Both contestants train the same clients on the same texts,
and test on the same others. The plain loop keeps one backbone, swaps only the adapters, and pads
each batch to its longest text. Memory is measured as in the memory benchmark.
"""

import argparse
import time

import torch
from result_tables import markdown_table
from torch import Tensor, nn

from benchmarks.memory import measure_run
from benchmarks.speed import Groups, build_setup, in_new_process, print_comparison, time_scopefl

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
KEYS = [
    *("dataset=custom", "dataset.text=text", f"model=hf:{MODEL}", "finetune=lora"),
    *("dataset.train_size=800", "dataset.validation_size=32", "dataset.test_size=256"),
    *("mechanism=random", "chain=none", "device=cpu", "servers=2"),
]
SIZES = (
    ("4 seats", "clients=4 capacity=2"),
    ("64 seats", "clients=64 capacity=32"),
    ("10 seats, and their 62 coalitions", "clients=10 capacity=5 contribution=shapley"),
)


def time_plain(overrides: list[str], rounds: list[Groups]) -> float:
    from peft import LoraConfig, get_peft_model
    from transformers import AutoModel

    setup = build_setup(overrides)
    adapters = LoraConfig(r=8, lora_alpha=16)
    backbone = get_peft_model(AutoModel.from_pretrained(MODEL), adapters)
    backbone.base_model.model.pooler = None
    model = nn.ModuleList([backbone, nn.Linear(backbone.config.hidden_size, setup.data.classes)])
    trained = [each for each in model.parameters() if each.requires_grad]

    def logits(rows: Tensor) -> Tensor:
        tokens, mask = rows.chunk(2, dim=1)
        tokens, mask = (each[:, : mask.sum(1).max()] for each in (tokens, mask))
        states = backbone(input_ids=tokens, attention_mask=mask).last_hidden_state
        return model[1]((states * mask[..., None]).sum(1) / mask.sum(1, True))

    def run_round(clients: list[int]) -> None:
        start = nn.utils.parameters_to_vector(trained).detach()
        total = torch.zeros_like(start)
        model.train()
        for client in clients:
            nn.utils.vector_to_parameters(start.clone(), trained)
            own = setup.data.train[setup.shares[client]]
            inputs, labels = torch.tensor(own.inputs), torch.tensor(own.labels)
            optimizer = torch.optim.Adam(trained, setup.recipe.learning_rate)
            for batch in torch.randperm(len(labels)).split(setup.recipe.batch_size):
                optimizer.zero_grad()
                nn.functional.cross_entropy(logits(inputs[batch]), labels[batch]).backward()
                optimizer.step()
            total += len(labels) * nn.utils.parameters_to_vector(trained).detach()
        nn.utils.vector_to_parameters(total / sum(map(setup.size, clients)), trained)
        model.eval()
        with torch.no_grad():
            for held_out in (setup.data.validation, setup.data.test):
                for batch in torch.tensor(held_out.inputs).split(64):
                    logits(batch)

    run_round(rounds[0][0][:1])
    started = time.perf_counter()
    for groups in rounds[1:]:
        run_round([client for group in groups for client in group])
    return (time.perf_counter() - started) / len(rounds[1:])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE")


def run(options: argparse.Namespace) -> None:
    given = [*KEYS, *options.overrides]
    timed = [*given, "clients=10", "rounds=3"]
    seconds, rounds = in_new_process(time_scopefl, timed)
    plain = in_new_process(time_plain, timed, rounds)
    print_comparison([("finetune=lora", seconds, "plain PyTorch", plain)])
    small = [*given, "rounds=1", "executor.workers=1", "training.batch_size=8"]
    rows = [
        [name, f"{measure_run([*small, *keys.split()]).megabytes:,.0f} MB"] for name, keys in SIZES
    ]
    print(f"\n{markdown_table(['a round with', 'peak memory'], rows)}")
