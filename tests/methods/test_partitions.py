import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from scopefl import InputError
from scopefl.methods.partitions.dirichlet import dirichlet
from scopefl.methods.partitions.iid import iid
from scopefl.methods.partitions.shards import shards
from scopefl.methods.partitions.sizes import sizes
from tests.data.samples import load

LABELS = np.arange(5000) % 10
DATA = np.arange(200.0).reshape(200, 1), np.arange(200) % 4


def rng():
    return np.random.default_rng(0)


def assert_deals_all(shares, count, clients):
    assert len(shares) == clients
    assert min(map(len, shares)) >= 1
    assert sorted(np.concatenate(shares)) == list(range(count))


@pytest.mark.parametrize("deal", [dirichlet, sizes])
@pytest.mark.parametrize("alpha", [1.0, 0.1, 1e-4])
@pytest.mark.parametrize("clients", [1, 50, 5000])
def test_every_image_has_one_owner_and_no_client_is_empty(deal, alpha, clients):
    assert_deals_all(deal(LABELS, clients, rng(), alpha), 5000, clients)


@pytest.mark.parametrize("alpha", [0.1, 1.0, 10.0])
def test_shares_of_a_class_have_the_dirichlet_variance(alpha):
    labels, clients = np.arange(400_000) % 200, 10
    shares = dirichlet(labels, clients, rng(), alpha)
    fractions = np.array([np.bincount(labels[share], minlength=200) for share in shares]) / 2000
    assert fractions.var() == pytest.approx(0.1 * 0.9 / (clients * alpha + 1), rel=0.2)


def test_iid_shares_are_equal():
    assert {len(share) for share in iid(LABELS, 50, rng())} == {100}


def test_shards_of_balanced_classes_are_those_of_the_fedavg_paper():
    """100 clients with two shards of 300 each, from 60,000 examples."""
    labels = np.arange(60_000) % 10
    counts = np.array([np.bincount(labels[s], minlength=10) for s in shards(labels, 100, rng())])
    assert (np.sort(counts)[:, -3:] == [0, 300, 300]).all()
    # Of the 45 pairs of classes, 100 free draws miss about 5.
    assert len(np.unique(counts, axis=0)) > 33


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=8), st.integers(1, 12), st.integers(1, 8))
def test_shards_give_exactly_so_many_classes_wherever_that_can_be(counts, clients, classes):
    labels = np.repeat(3 * np.arange(len(counts)), counts)
    if not len(counts) <= clients * classes <= sum(min(count, clients) for count in counts):
        with pytest.raises(InputError, match=rf"partition\.classes={classes}"):
            shards(labels, clients, rng(), classes)
        return
    shares = shards(labels, clients, rng(), classes)
    assert_deals_all(shares, len(labels), clients)
    assert {len(set(labels[share])) for share in shares} == {classes}


@pytest.mark.parametrize("alpha", [0.5, 5.0])
def test_sizes_have_the_dirichlet_variance_and_skew_no_label(alpha):
    labels, clients = np.arange(1_000_000) // 500_000, 2000
    shares = sizes(labels, clients, rng(), alpha)
    amounts = np.array([len(share) for share in shares]) / 500
    assert amounts.var() == pytest.approx((clients - 1) / (clients * alpha + 1), rel=0.2)
    assert all(abs(labels[share].mean() - 0.5) < 0.12 for share in shares if len(share) > 400)


def test_the_keys_reach_the_partitions():
    task, _ = load(DATA, "partition=sizes", "partition.shares=[1,3]")
    assert list(map(len, task.shares)) == [32, 96]
    task, _ = load(DATA, "partition=shards", "partition.classes=1", clients=4)
    assert sorted(set(task.data.train.labels[s]).pop() for s in task.shares) == [0, 1, 2, 3]
    even = load(DATA, "partition=sizes", "partition.alpha=1e9")[0].shares
    assert list(map(len, even)) == [64, 64]
    assert "partition.alpha has no effect" in load(DATA, "partition=iid", "partition.alpha=3")[1]
    with pytest.raises(InputError, match="3 values for 2 clients"):
        load(DATA, "partition=sizes", "partition.shares=[1,2,3]")


def test_a_researchers_partition_keeps_its_own_default_and_may_leave_rows_out():
    def firsts(labels, clients, rng, alpha=3):
        return {client: torch.arange(int(alpha)) + 10 * client for client in range(clients)}

    task, told = load(DATA, partition=firsts)
    assert [share.tolist() for share in task.shares] == [[0, 1, 2], [10, 11, 12]]
    assert "Left out 122 examples that partition=firsts gives to nobody" in told
    assert len(load(DATA, partition=firsts, **{"partition.alpha": 1})[0].shares[0]) == 1


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "for each of the 2 clients, but returns None"),
        (np.zeros(128, int), "but returns 128 items"),
        ([[0], []], "client 1 no example"),
        ([[0], [1.5]], "no list of row numbers"),
        ([np.ones(128, bool), [1]], "no list of row numbers"),
        ([[0], [128]], "client 1 the row 128.*from 0 to 127"),
        ([[-1], [1]], "client 0 the row -1"),
        ([[0, 4], [4]], "row 4 to both client 0 and client 1"),
        ([[4, 4], [1]], "row 4 to client 0 twice"),
    ],
    ids=range(9),
)
def test_what_is_no_partition_is_named(returned, message):
    with pytest.raises(InputError, match=message):
        load(DATA, partition=lambda labels, clients, rng: returned)
