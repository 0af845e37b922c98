"""Read a market from its files. Start at ``markets.read_market``."""
