"""The Python side of the contracts: their terms, messages, events and gas."""
