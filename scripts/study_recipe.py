"""Compare recipes for training on CIFAR-10, by validation accuracy under ``random``.

    python scripts/study_recipe.py                                  # the tables
    python scripts/study_recipe.py --train search [KEY=VALUE ...]   # the runs that a table lacks

Training can be stopped and started again, and several copies of the command share its runs.
"""

from recipe import plans, standings
from studies.command import run_study

PLANS = (plans.search, plans.final, plans.fractions)

if __name__ == "__main__":
    parts = {plan.__name__: (plan, plans.rows) for plan in PLANS}
    run_study("recipe", __doc__, parts, standings.tables)
