"""One round. Start at ``loop.py``, which shows all its steps."""
