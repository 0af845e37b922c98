"""A client or edge server, which trusts only its own plan and its own replay of the ledger."""
