"""Whatever its members do, and in whatever order, the contract neither makes nor strands money."""

from dataclasses import replace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from scopefl.chain.errors import RevertError
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.payloads import Delivery, certify, pack_report
from tests.chain.protocol.bench import ABSENT, THOROUGH, Bench, pairs

CLIENTS, SERVERS, BOND = 4, 2, 300
MEMBERS = range(CLIENTS + SERVERS)
TERMS = Terms("ttc", CLIENTS, (2, 1), 250_000, 100, 1)
STAKES = [100] * CLIENTS + [BOND] * SERVERS

bids = st.tuples(*[st.tuples(st.permutations(range(CLIENTS)), st.integers(0, 150))] * len(MEMBERS))
escrows = st.lists(st.integers(BOND - 1, 3 * BOND), min_size=SERVERS, max_size=SERVERS)
contributions = st.none() | st.integers(-(2**63) + 1, 2**63 - 1)
absentees = st.sets(st.sampled_from(MEMBERS), max_size=2)


class Funds(RuleBasedStateMachine):
    """Keeps its own account of every balance, and compares it with the contract's."""

    @initialize(mechanism=st.sampled_from(["ttc", "da", "ias"]), deposits=escrows)
    def deploy(self, mechanism, deposits):
        self.start(replace(TERMS, mechanism=mechanism), [0] * CLIENTS + deposits)

    def start(self, terms, deposits):
        self.bench = Bench(terms, deposits=deposits)
        self.balances = deposits
        self.deposited = sum(deposits)
        self.forfeited = 0
        self.seals = self.deals = None

    def payloads(self, bids):
        return {
            i: self.bench.bid(i, ranking[: SERVERS if i < CLIENTS else CLIENTS], quote)
            for i, (ranking, quote) in enumerate(bids)
        }

    def submit(self, payloads, absent):
        """Sign all the payloads, or if someone is absent, post the others and wait."""
        bench = self.bench
        if not absent:
            return [bench.members[i].submission(bench.read("step"), p) for i, p in payloads.items()]
        bench.start_clock()
        entries = [ABSENT if i in absent else bench.post(i, p) for i, p in payloads.items()]
        bench.pass_deadline()
        return entries

    @precondition(lambda self: self.deals is None)
    @rule(bids=bids, absent=absentees)
    def match(self, bids, absent):
        self.deals = self.bench.match(self.submit(self.payloads(bids), absent))
        for client, server in pairs(self.deals).items():
            assert not {client, CLIENTS + server} & absent

    @precondition(lambda self: self.deals is not None)
    @rule(values=st.tuples(*[contributions] * CLIENTS), absent=absentees)
    def settle(self, values, absent):
        payloads = {
            CLIENTS + j: pack_report(values[each.client] for each in self.deals if each.server == j)
            for j in range(SERVERS)
        }
        outcomes = self.bench.settle(self.deals, self.submit(payloads, absent))
        for deal, outcome in zip(self.deals, outcomes, strict=True):
            is_silent = CLIENTS + deal.server in absent
            assert is_silent == (outcome.delivery == Delivery.UNREPORTED)
            if is_silent or values[deal.client] is not None:
                self.balances[deal.client] += deal.price
                self.balances[CLIENTS + deal.server] -= deal.price
        self.deals = None

    @rule(member=st.sampled_from(MEMBERS[CLIENTS:]), amount=st.integers(0, 2 * BOND))
    def deposit(self, member, amount):
        self.bench.send("deposit", member, value=amount, by=self.bench.members[member].key)
        self.balances[member] += amount
        self.deposited += amount

    @rule(member=st.sampled_from(MEMBERS))
    def withdraw(self, member):
        is_due = self.balances[member] > 0 and (member < CLIENTS or self.deals is None)
        is_due &= self.seals is None
        try:
            self.bench.withdraw(member)
        except RevertError:
            assert not is_due
        else:
            assert is_due
            self.balances[member] = 0

    @invariant()
    def money_is_conserved(self):
        bench = self.bench
        assert [bench.balance(member) for member in MEMBERS] == self.balances
        held = bench.evm.balance(bench.address)
        assert held == sum(self.balances) + self.forfeited
        assert held + sum(bench.evm.balance(m.account) for m in bench.members) == self.deposited

    def teardown(self):
        """From any state, one member can end the round, and then everyone can leave."""
        if not hasattr(self, "deals"):
            return
        if self.seals is not None:
            self.match(set(MEMBERS))
        if self.deals is not None:
            self.settle((None,) * CLIENTS, set(MEMBERS))
        for member in MEMBERS:
            self.withdraw(member)
        assert self.bench.evm.balance(self.bench.address) == self.forfeited


class SealedFunds(Funds):
    """The same with every guard on. Members also lack their stakes, and fail to reveal."""

    @initialize(mechanism=st.sampled_from(["auction", "ttc"]), deposits=escrows)
    def deploy(self, mechanism, deposits):
        terms = replace(TERMS, mechanism=mechanism, bounded_scores=True, sealed=True)
        self.start(terms, [99, 100, 200, 500, *deposits])

    @precondition(lambda self: self.seals is None and self.deals is None)
    @rule(bids=bids, absent=absentees)
    def commit(self, bids, absent):
        self.bids, step = self.payloads(bids), self.bench.read("step")
        seals = {m.index: m.commitment(step, self.bids[m.index])[0] for m in self.bench.members}
        self.seals = self.bench.commit(self.submit(seals, absent))
        self.committed = {i for i in set(MEMBERS) - absent if self.balances[i] >= STAKES[i]}
        assert {i for i in MEMBERS if any(self.seals[i])} == self.committed

    @precondition(lambda self: self.seals is not None)
    @rule(absent=absentees)
    def match(self, absent):
        step, present = self.bench.read("step"), self.committed - absent
        salted = {m.index: m.reveal(step, self.bids[m.index])[0] for m in self.bench.members}
        claim = certify(TERMS, [self.bids[i] if i in present else b"" for i in MEMBERS])
        self.deals = self.bench.match(self.submit(salted, absent), self.seals, claim)
        self.seals = None
        for client, server in pairs(self.deals).items():
            assert {client, CLIENTS + server} <= present
        for member in self.committed & absent:
            self.balances[member] -= STAKES[member]
            self.forfeited += STAKES[member]
        assert self.bench.read("forfeited") == self.forfeited


REPEATABLE = settings(stateful_step_count=20, deadline=None, derandomize=True, database=None)
TestFunds, TestSealedFunds = Funds.TestCase, SealedFunds.TestCase
TestFunds.settings = settings(REPEATABLE, max_examples=25 if THOROUGH else 8)
TestSealedFunds.settings = settings(REPEATABLE, max_examples=60 if THOROUGH else 6)
