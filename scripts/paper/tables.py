"""The result tables' columns. A study's has one row for each run and round."""

from pathlib import Path

import pandas as pd
from result_tables import read_table

ORIGINAL = "original"
"""The ``source`` of data in the form that its authors publish."""

CONDITIONS = ["dataset", "source", "images", "precision", "recipe"]
"""Rows that differ in these are never compared or averaged."""

RUN = ["mechanism", "contribution", "seed"]
VALUES = [
    "round",
    "accuracy",
    "mean_reward",
    "mean_latency_ms",
    "welfare",
    "optimal_welfare",
    "blocking_pairs",
    "pareto_efficient",
    "seconds",
]
STUDY_COLUMNS = [*CONDITIONS, *RUN, *VALUES, "processor"]

TIMES = "execution_time.csv"
TIME_COLUMNS = ["mechanism", "size", "seed", "seconds", "matching_seconds", "processor"]

PROPERTIES = "properties.csv"
SHAPE = ["clients", "servers", "capacity"]
FINDINGS = ["pareto_efficient", "blocking_pairs", "manipulators"]
PROPERTY_COLUMNS = ["mechanism", *SHAPE, "seed", *FINDINGS, "exhaustive"]

LYING = "lying.csv"
WELFARES = ["welfare", "client_welfare", "surplus"]
LYING_COLUMNS = ["lie", "mechanism", "seed", "is_lying", *WELFARES]

GAS_COLUMNS = [
    "implementation",
    "mechanism",
    "size",
    "market",
    "seed",
    "gas",
    "sstores",
    "load_gas",
    "load_sstores",
]


def recipe(learning_rate: float, batch_size: int) -> str:
    """Return the value of the ``recipe`` column."""
    return f"rate {learning_rate:g} in batches of {batch_size}"


def read_study(file: Path) -> pd.DataFrame:
    return read_table(file, STUDY_COLUMNS)
