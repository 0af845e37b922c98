import pytest
import torch

from scopefl import InputError
from tests.small import play

NOISY = {"model": "mlp", "scenario": "label_noise", "mechanism": "random", "partition": "iid"}


def labels_trained_on(folder, **settings):
    """Return a run in which all clients train, and their labels by round and client."""
    seen = {}

    def record(local):
        seen[local.round, local.client] = local.labels
        local.optimizer.step()

    everyone = {"servers": 2, "capacity": 4, "rounds": 2, "algorithm": record}
    return play(folder, **NOISY | everyone | settings), seen


@pytest.mark.parametrize(
    ("fraction", "rate", "expected"),
    [
        (0.5, 0.4, [0.4] * 4),
        (0.5, [0.1, 1], [0.1, 1, 0.1, 1]),
        (1, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
    ],
)
def test_the_recorded_rate_is_the_share_of_wrong_labels(tmp_path, fraction, rate, expected):
    _, clean = labels_trained_on(tmp_path, scenario="honest")
    run, noisy = labels_trained_on(
        tmp_path, **{"scenario.fraction": fraction, "scenario.rate": rate}
    )
    rows = run.clients.query("round == 1")
    assert list(rows.label_noise[rows.behaviour == "label_noise"]) == expected
    assert rows.label_noise[rows.behaviour == "honest"].isna().all()
    for client, recorded in rows.label_noise.fillna(0).items():
        assert (noisy[1, client] != clean[1, client]).float().mean() == pytest.approx(recorded)
        assert torch.equal(noisy[1, client], noisy[2, client])


@pytest.mark.parametrize("rate", [1.5, -0.1, [], [0.1, 2], "much", [0.1, 0.2, 0.3]])
def test_a_rate_that_cannot_be_used_is_refused(tmp_path, rate):
    with pytest.raises(InputError, match=r"scenario\.rate"):
        play(tmp_path, **NOISY, **{"scenario.rate": rate})
