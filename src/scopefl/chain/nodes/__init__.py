"""The places where transactions run: an EVM in this process, or a real node."""
