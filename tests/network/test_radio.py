"""The shared radio, against a simulation in small steps of time."""

import numpy as np
import pytest

from scopefl.network.transfers import Trip, stage_times, trips_after

STEP = 0.005


def in_small_steps(trips, shared):
    left, done = np.array([trip[2:6] for trip in trips]), np.zeros(len(trips))
    while (busy := (left > 0).any(axis=1)).any():
        stage = (left > 0).argmax(axis=1)
        most = np.where(busy & np.isin(stage, (0, 3)), [trip.mbps for trip in trips], 0)
        # Max-min shares are the links' own rates, cut off at the level that just fills the radio.
        levels = np.append(0, np.sort(most))
        level = np.interp(shared, np.minimum(levels[:, None], most).sum(axis=1), levels)
        left[np.arange(len(trips)), stage] -= STEP * np.where(most, np.minimum(most, level), 1)
        done += STEP * busy
    return done


@pytest.mark.parametrize("seed", range(5))
def test_transfers_share_the_radio_fairly_and_can_be_cut_anywhere(seed):
    rng = np.random.default_rng(seed)
    trips = [Trip(0, *rng.uniform([1, 1, 0, 0, 1], [8, 3, 2, 0.5, 3])) for _ in range(5)]
    done = [times.done for times in stage_times(dict(enumerate(trips)), 7).values()]
    assert done == pytest.approx(in_small_steps(trips, 7), abs=8 * STEP)

    left, cuts = dict(enumerate(trips)), rng.uniform(0, max(done) / 2, 3)
    for seconds in cuts:
        left = trips_after(left, 7, seconds)
    assert [cuts.sum() + times.done for times in stage_times(left, 7).values()] == pytest.approx(
        done
    )
