"""How members quote and rank, one way to a file: ``bid(bids, context) -> bids``."""
