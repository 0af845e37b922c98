"""Contribution measures for any game: what each player adds to the value of a group."""

from scopefl.contribution.marginal import banzhaf_values, influence_values, leave_one_out_values
from scopefl.contribution.shapley import (
    Estimate,
    or_shapley_values,
    sampled_shapley_values,
    shapiq_values,
    shapley_values,
)

__all__ = [
    "Estimate",
    "banzhaf_values",
    "influence_values",
    "leave_one_out_values",
    "or_shapley_values",
    "sampled_shapley_values",
    "shapiq_values",
    "shapley_values",
]
