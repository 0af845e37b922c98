"""Measure a round's peak memory as the number of clients grows.

    python scripts/benchmark_memory.py dataset=fashion_mnist

Memory is the proportional set size of the run and its workers, so Linux is needed. There is one
server of capacity 4 for every 5 clients. No contribution is measured, which keeps 1,000 servers
affordable; measuring adds one coalition model per worker.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def peak_megabytes(overrides: list[str]) -> float:
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scopefl", "run", *overrides, f"out={folder}"]
        run = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [run, *run.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in family))
            time.sleep(0.2)
    if run.returncode:
        sys.exit(run.returncode)
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    overrides = ["chain=none", "contribution=none", "rounds=1", *parser.parse_args().overrides]
    print("| clients | servers | peak memory | against 50 clients |\n|---|---|---|---|")
    peaks = []
    for clients in (50, 500, 5000):
        peaks.append(peak_megabytes([*overrides, f"clients={clients}", f"servers={clients // 5}"]))
        print(f"| {clients} | {clients // 5} | {peaks[-1]:,.0f} MB | {peaks[-1] / peaks[0]:.2f}x |")


if __name__ == "__main__":
    main()
