from scopefl.flower.coordinator.relay import LedgerFeed


def lines(*seals):
    return b"".join(b'{"seal": "%b"}\n' % seal.encode() for seal in seals)


def test_a_member_gets_what_is_new_and_all_of_a_ledger_that_was_sealed_anew(tmp_path):
    feed = LedgerFeed(file := tmp_path / "ledger.jsonl")
    file.write_bytes(lines("a", "b") + b'{"torn')
    assert feed.news_for(0) == ("", lines("a", "b"))
    assert feed.news_for(0) == ("b", b"")
    file.write_bytes(lines("a", "b", "c", "d"))
    assert feed.news_for(0) == ("b", lines("c", "d"))
    assert feed.news_for(1) == ("", lines("a", "b", "c", "d"))
    file.write_bytes(lines("a", "b", "x", "y", "z"))
    assert feed.news_for(0) == ("", lines("a", "b", "x", "y", "z"))
    assert feed.news_for(0) == ("z", b"")
