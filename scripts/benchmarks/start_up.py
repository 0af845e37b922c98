"""Time a tiny run of the command against importing PyTorch, each in a new process.

    python scripts/benchmark.py start_up

The commands take turns, after one untimed round that fills the caches. Each figure is a median.
The ratios are of processor time, which other work on the machine disturbs least.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from statistics import median

import psutil
from result_tables import markdown_table

RUN = ["-m", "scopefl", "run"]
TINY = ["clients=8", "servers=2", "capacity=2", "rounds=2", "model=mlp", "executor.workers=1"]
CLASH = ["algorithm=scaffold", "topology=flat"]


def time_command(arguments: list[str], status: int = 0) -> dict[str, tuple[float, float]]:
    """Run Python, and return the seconds on the clock and of the processor for each stage."""
    # An installed package has its bytecode on disk.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        started, before = time.perf_counter(), sum(os.times()[2:4])
        process = psutil.Popen(
            [sys.executable, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=environment,
        )
        lines, marks = [], []
        for line in process.stdout:
            lines.append(line.decode())
            marks.append((time.perf_counter() - started, sum(process.cpu_times()[:2])))
        if process.wait() != status:
            sys.exit("".join(lines))
        whole = time.perf_counter() - started, sum(os.times()[2:4]) - before
    first, last = (marks[0], marks[-1]) if marks else (whole, whole)
    return {"whole": whole, "first": first, "exit": (whole[0] - last[0], whole[1] - last[1])}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeats", type=int, default=5, help="runs of each command")


def run(options: argparse.Namespace) -> None:
    time_command([*RUN, *TINY])
    times = defaultdict(list)
    for _ in range(options.repeats):
        times["`import torch`"].append(time_command(["-c", "import torch"])["whole"])
        tiny = time_command([*RUN, *TINY])
        times["the tiny run"].append(tiny["whole"])
        times["until its first line"].append(tiny["first"])
        times["from its last line to its end"].append(tiny["exit"])
        times["a clash of settings"].append(time_command([*RUN, *CLASH], status=1)["whole"])
    medians = {name: [*map(median, zip(*pairs, strict=True))] for name, pairs in times.items()}
    _, unit = medians["`import torch`"]
    rows = [
        [name, f"{clock:.2f} s", f"{processor:.2f} s", f"{processor / unit:.2f}"]
        for name, (clock, processor) in medians.items()
    ]
    print(markdown_table(["", "on the clock", "processor time", "ratio"], rows))
