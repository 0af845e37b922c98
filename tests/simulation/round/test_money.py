"""Costs, budgets and payment rules in whole runs."""

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.chain.errors import MismatchError
from scopefl.chain.verify import verify_run
from scopefl.config.arguments import new_config
from tests.small import play, world

QUICK = {"model": "mlp"}


def seats(run):
    return run.clients[run.clients.server.notna()]


def test_under_the_papers_costs_a_seat_costs_its_true_ask(tmp_path):
    run = play(tmp_path, **QUICK)
    assert (seats(run).cost == seats(run).ask).all()
    assert (run.clients.profit == run.clients.reward - run.clients.cost).all()
    assert not run.clients.cost[run.clients.server.isna()].any()
    assert run.rounds.spent.tolist() == run.clients.groupby("round").reward.sum().tolist()


def test_a_lasting_cost_is_asked_rounded_up_in_every_round_also_of_the_contract(tmp_path):
    run = play(tmp_path, costs="lasting", devices="lognormal", chain="embedded", **QUICK)
    assert (seats(run).ask == np.ceil(seats(run).cost)).all()
    assert (seats(run).groupby("client").cost.nunique() == 1).all()
    assert verify_run(run.folder).paid == run.rounds.spent.sum()


def test_lasting_costs_are_energy_and_data_at_the_given_prices(tmp_path):
    prices = {"costs.sigma": 0, "costs.per_joule": 3, "costs.per_example": 0.1}
    rows = seats(play(tmp_path, costs="lasting", devices="lognormal", **prices, **QUICK))
    assert rows.cost.to_numpy() == pytest.approx(3 * rows.joules + 0.1 * rows.samples)


def test_more_epochs_cost_more_and_default_prices_always_fit_the_quotes():
    one = world(costs="lasting", **{"costs.sigma": 0}).economy.costs
    two = world(costs="lasting", **{"costs.sigma": 0, "training.epochs": 2}).economy.costs
    assert one.mean() == pytest.approx(30)
    assert (two > one).all()
    assert world(costs="lasting", **{"costs.mean": 500}).economy.costs.max() == pytest.approx(100)


def test_a_column_of_the_devices_gives_costs_and_blank_cells_get_lasting_ones(tmp_path):
    table = tmp_path / "devices.csv"
    table.write_text("client,cost\n" + "".join(f"{c},{c * 1.5 or ''}\n" for c in range(8)))
    costs = world(**{"devices.path": table}).economy.costs
    assert costs[1:].tolist() == [1.5 * client for client in range(1, 8)]
    assert costs[0] == world(costs="lasting").economy.costs[0]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (lambda clients: np.full(len(clients), 240.5), "Raise that to 241"),
        (lambda clients: [1, 2], "shape"),
        (lambda clients: -clients.sizes, "client 0 is -"),
        (lambda clients: "cheap", "returned 'cheap'"),
    ],
)
def test_costs_that_cannot_be_asked_are_refused(costs, message):
    with pytest.raises(InputError, match=message):
        world(costs=costs)


@pytest.mark.parametrize(
    "keys",
    [
        "mechanism=ttc",
        "mechanism=oort",
        "mechanism=auction",
        "mechanism=coverage",
        "mechanism=proportional_share",
        "mechanism=rrafl",
        "mechanism=posted_price",
        "mechanism=da payment=contribution",
        "mechanism=ttc devices=lognormal quorum=1 late=keep",
        "mechanism=auction reach=1 availability.offline=0.3",
    ],
)
def test_a_budget_bounds_every_round_and_a_trustchain_records_it(tmp_path, keys):
    money = {"economy.budget": 130, "costs": "lasting", "chain": "trustchain", "rounds": 4}
    run = play(tmp_path, *keys.split(), **money, **QUICK)
    assert run.rounds.spent.max() <= 130
    assert run.rounds.spent.sum() > 130
    assert verify_run(run.folder).paid == run.rounds.spent.sum()
    if keys.split()[0][10:] not in ("ttc", "oort", "da"):
        assert run.clients.profit.min() >= -1e-9


def test_a_budget_that_never_binds_changes_nothing(tmp_path):
    loose = play(tmp_path, "economy.budget=100000", **QUICK)
    assert loose.clients.equals(play(tmp_path, **QUICK).clients)


def test_a_run_stops_in_the_round_that_reaches_its_money(tmp_path):
    assert new_config(["stop.spent=900"], {}).is_open_ended
    run = play(tmp_path, "stop.spent=900", rounds=50, **QUICK)
    total = run.rounds.spent.cumsum()
    assert total.iloc[-2] < 900 <= total.iloc[-1]
    assert run.info["stopped_by"] == "spent"


def test_a_run_that_never_spends_does_not_wait_for_its_money(tmp_path, monkeypatch):
    monkeypatch.setattr("scopefl.simulation.round.loop._MOST_UNPAID_ROUNDS", 3)
    run = play(tmp_path, "stop.spent=900", "economy.budget=1", rounds=100_000, **QUICK)
    assert (len(run.rounds), run.info["stopped_by"]) == (3, "unpaid")


def test_payment_by_contribution_shares_the_agreed_total_by_this_rounds_values(tmp_path):
    agreed = play(tmp_path, rounds=1, **QUICK)
    rows = seats(play(tmp_path, payment="contribution", rounds=1, **QUICK))
    values = rows.contribution.clip(lower=0)
    shares = agreed.rounds.spent[0] * values / values.sum()
    assert rows.reward.sum() == agreed.rounds.spent[0]
    assert (rows.reward - shares).abs().max() < 1


def fine_the_absent(settlement):
    settlement.memory["rounds"] = settlement.memory.get("rounds", 0) + 1
    fines = dict.fromkeys(settlement.failed, -7 * settlement.memory["rounds"])
    return fines | {client: settlement.asks[client] + 0.9 for client in settlement.clients}


def test_a_payment_rule_can_fine_and_the_ledger_holds_the_fines(tmp_path):
    run = play(tmp_path, scenario="dropouts", payment=fine_the_absent, chain="trustchain", **QUICK)
    absent, delivered = (run.clients[run.clients.status == s] for s in ("absent", "delivered"))
    assert len(absent)
    assert (absent.reward == -7 * absent["round"]).all()
    assert (delivered.reward == delivered.ask).all()
    assert verify_run(run.folder).paid == run.rounds.spent.sum()

    table = run.folder / "rounds.csv"
    run.rounds.assign(spent=run.rounds.spent + 1).to_csv(table, index=False)
    with pytest.raises(MismatchError, match="spent"):
        verify_run(run.folder)


def test_a_payment_rule_cannot_pass_the_budget(tmp_path):
    def lavish(settlement):
        return dict.fromkeys(settlement.clients, 1000)

    assert (play(tmp_path, "economy.budget=200", payment=lavish, **QUICK).rounds.spent == 200).all()


@pytest.mark.parametrize(
    ("payment", "message"),
    [
        (lambda settlement: [1], "must return {client: pay}"),
        (lambda settlement: {99: 1}, "would pay 99"),
        (lambda settlement: {settlement.clients[0]: np.nan}, "must be a number"),
    ],
)
def test_pay_that_cannot_be_made_is_refused(tmp_path, payment, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, payment=payment, **QUICK)


@pytest.mark.parametrize("beyond", ["economy.budget=100", "payment=contribution"])
def test_what_no_contract_enforces_runs_in_python_unless_an_evm_was_chosen(beyond):
    assert not new_config([beyond], {}).on_chain
    for chosen in ("chain=embedded", "chain=rpc", "chain.sealed=true"):
        with pytest.raises(InputError, match="no contract enforces"):
            new_config([beyond, chosen], {})


def test_a_selector_sees_the_last_rounds_pay_and_the_money_so_far(tmp_path):
    seen = []

    def select(market, context):
        seen.append(
            (context.budget, context.spent, context.pay[:3].tolist(), context.delivered.sum())
        )
        return context.hire(market, {0: 10 * context.round, 1: 95, 2: 5.9})

    play(tmp_path, "economy.budget=100", mechanism=select, **QUICK)
    assert seen == [(100, 0, [0, 0, 0], 0), (100, 15, [10, 0, 5], 2), (100, 40, [20, 0, 5], 2)]


def test_rrafl_moves_a_reputation_by_trust_and_share_of_the_best_contribution(tmp_path):
    def measure(group):
        return {client: 1.0 if client % 2 else 0.5 for client in group.clients}

    keys = {"economy.budget": 1000, "costs": lambda clients: 10 + np.arange(8), "rounds": 2}
    run = play(tmp_path, mechanism="rrafl", contribution=measure, **keys, **QUICK)
    assert seats(run).query("round == 1").reward.tolist() == [16] * 6
    # After one pass x is 1. Client 7 is the first loser, with an ask of 17 and a reputation of 1.
    trust = np.exp(-np.exp(-5.5))
    reputations = {c: 0.8 + 0.2 * trust * (1.0 if c % 2 else 0.5) for c in range(6)} | {6: 1}
    assert max(reputations, key=lambda c: (10 + c) / reputations[c]) == 6
    second = seats(run).query("round == 2")
    assert second.reward.tolist() == [int(16 * reputations[c]) for c in range(6)]


@pytest.mark.parametrize("mechanism", ["rrafl", "proportional_share"])
def test_a_mechanism_that_divides_a_budget_asks_for_one(tmp_path, mechanism):
    with pytest.raises(scopefl.InputError, match=r"economy\.budget="):
        play(tmp_path, mechanism=mechanism)
