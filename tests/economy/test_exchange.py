import numpy as np
import pytest

from scopefl.economy.exchange import LocalExchange, Quotes
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Sale

MARKET = Market({0: [0], 1: [0]}, {0: [0, 1]}, 1)
QUOTES = Quotes(np.full((2, 1), 50), np.full((2, 1), 30))


def rewards(payments):
    sale = Sale(Matching.from_dict(MARKET, {0: 0}), payments, [], 0)
    exchange = LocalExchange(lambda _: sale, (None, None))
    exchange.match(MARKET, QUOTES)
    return exchange.settle({0: 1}).rewards


def test_a_sale_sets_the_pay():
    assert rewards([7, 0]) == (7, 0)


@pytest.mark.parametrize(
    ("payments", "message"),
    [
        ([7, 5], "pay 5 to client 1 without selecting it"),
        ([7.5, 0], "a whole number"),
        ([-1, 0], "a whole number"),
    ],
)
def test_a_payment_that_cannot_be_made_is_refused(payments, message):
    with pytest.raises(InputError, match=message):
        rewards(payments)
