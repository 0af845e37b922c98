import math

import pandas as pd
import pytest

from scopefl.study.tuning import closing_mean

ROUNDS = pd.DataFrame(
    {"round": [1, 2, 3, 4], "clock_seconds": [10, 60, 90, 130], "value": [1, 2, 4, 8]}
)


@pytest.mark.parametrize(
    ("share", "seconds", "expected"),
    [(0, None, 8), (0.5, None, 6), (0, 100, 4), (0.5, 100, 3), (0.1, 50, 1), (0.5, 5, math.nan)],
)
def test_only_the_closing_rounds_that_end_in_time_count(share, seconds, expected):
    assert closing_mean(ROUNDS, "value", share, seconds) == pytest.approx(expected, nan_ok=True)
