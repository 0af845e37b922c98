import numpy as np
import pytest
import torch
from scipy.optimize import nnls

from scopefl.methods.measures._signals import _cone_projections, _rank, _unit, describe


def rows(count, seed=0):
    return torch.randn(count, 60, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_nearest_mix_is_scipys_on_the_vectors_themselves(sign):
    given, parts = (_unit(rows(*each)).double().numpy() for each in ((4, 0), (6, 10)))
    expected = [np.linalg.norm(nnls(parts.T, sign * row)[0] @ parts) for row in given]
    both = np.vstack([given, parts])
    found = _cone_projections(both @ both.T, np.arange(4), np.arange(4, 10), sign)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_unit_copes_with_the_extremes_of_float32():
    found = _unit(torch.tensor([[3e38, 3e38], [1e-40, 0], [0, 0]])).norm(dim=1)
    assert found.tolist() == pytest.approx([1, 1, 0])


@pytest.mark.parametrize(("source", "aim"), [(0, 1), (1, -0.5)])
def test_aim_is_the_correlation_of_a_raised_class_with_its_examples(source, aim):
    labels, change = torch.arange(30) % 3, torch.zeros(30, 3)
    change[:, 0] = 1.0 + (labels == source)
    notes = describe([rows(8)], change, labels)
    assert float(notes["aim"]) == pytest.approx(aim)
    assert notes["classes"].tolist() == [1, 0, 0]


def test_the_rank_of_a_sum_of_outer_products_is_their_number():
    assert _rank(rows(5).T.double() @ rows(5, 1).double()).tolist() == [5, 48]
