from scopefl.matching import Market, audit, random_market, search_misreports, ttc, ttc_steps
from tests.matching.oracles import PAPER


def test_an_audit_in_words():
    market = Market({"a": ["y", "x"], "b": ["x", "y"]}, {"x": ["b", "a"], "y": ["b", "a"]}, 1)
    assert repr(audit(market, {"a": "x", "b": "y"})).splitlines() == [
        "Audit: 2 of 2 clients matched",
        "",
        "feasible          yes",
        "stable            no: 1 blocking pair: (b, x)",
        "Pareto efficient  no: see the improving trade",
        "mean rank         2.00",
        "mean priority     1.50",
        "",
        "improving trade  from  to",
        "a                x     y",
        "b                y     x",
        "",
        "rank  clients",
        "2     2",
    ]


def test_a_market_and_a_matching_show_their_rows():
    assert "Lisa     C, A, E, B, D" in repr(PAPER.market())
    assert "Lisa     E       3     5" in repr(ttc(PAPER.market()))


def test_a_large_market_has_a_short_view():
    market = random_market(2000, 50)
    for view in (repr(market), market._repr_html_(), repr(ttc(market))):
        assert "and 1,990 more" in view
        assert len(view) < 6000


def test_names_cannot_act_as_markup_or_terminal_codes():
    client, server = "<script>", "\x1b[2J<b>"
    market = Market({client: [server]}, {server: [client]}, 1)

    def rewards_silence(told):
        return {} if told.preferences_of(client) else {client: server}

    search = search_misreports(market, rewards_silence)
    for thing in (market, ttc(market), audit(market, {}), search, *ttc_steps(market)):
        html = thing._repr_html_()
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
        assert "<b>" not in html
        assert "\x1b" not in repr(thing)
