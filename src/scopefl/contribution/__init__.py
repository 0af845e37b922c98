"""What each player adds to a group, given a function that values coalitions."""

from scopefl.contribution.influence import influence_values
from scopefl.contribution.reconstruction import or_shapley_values
from scopefl.contribution.sampled import Estimate, sampled_shapley_values
from scopefl.contribution.shapley import shapley_values

__all__ = [
    "Estimate",
    "influence_values",
    "or_shapley_values",
    "sampled_shapley_values",
    "shapley_values",
]
