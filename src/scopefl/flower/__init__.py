"""Deploying a run with each client and edge server on a Flower node of its own.

The clients and edge servers are the *members*. The *coordinator* is the global server, and relays
their messages. Each of them is a *party*, with a folder of its own. See ``docs/deployment.md``.
"""

import os

# Flower reads these as it is imported, and the processes that we start inherit them.
os.environ.update(
    FLWR_TELEMETRY_ENABLED="0",
    FLWR_DISABLE_UPDATE_CHECK="1",
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1",
)
