"""Answering a SuperNode's messages in the member's own process, which stays warm between them."""

import logging
import time
from contextlib import closing, suppress

import httpx
from flwr.clientapp import ClientApp
from flwr.common.constant import HEARTBEAT_DEFAULT_INTERVAL, HEARTBEAT_PATIENCE, SubStatus
from flwr.proto.runtime_pb2 import AcquireTaskRequest, SendTaskHeartbeatRequest
from flwr.supercore.constant import TaskType
from flwr.supercore.heartbeat import HeartbeatSender
from flwr.supercore.inflatable.inflatable_utils import ObjectPullError, ObjectPushError
from flwr.supercore.runtime import RuntimeHttpClient
from flwr.supernode.runtime.run_clientapp import pull_task_input, push_message, push_task_output

from scopefl.errors import ScopeflError
from scopefl.flower.member.app import client_app
from scopefl.flower.member.node import Node
from scopefl.flower.runtime.home import flower_home
from scopefl.flower.runtime.supernode import Running, SuperNode
from scopefl.simulation.observer import Notify

_POLL_SECONDS = 0.3
_RETRY_SECONDS = 5
_STALE_SECONDS = (HEARTBEAT_PATIENCE + 1) * HEARTBEAT_DEFAULT_INTERVAL
"""By then, the SuperLink no longer counts a machine that died as connected."""


def take_part(node: Node, supernode: SuperNode, notify: Notify) -> None:
    """Answer until the run is over. A SuperNode ends when its SuperLink is new, so start again."""
    logging.getLogger("flwr").setLevel(logging.CRITICAL)
    app, failing_since = client_app(node), None
    with flower_home(supernode.party.folder) as home:
        while True:
            with supernode.running(home) as running:
                _work(node, app, running)
            if node.is_over:
                return
            if running.has_connected:
                notify("The connection was lost; waiting for the coordinator")
                failing_since = None
                continue
            problem = f"cannot connect to {supernode.coordinator}: {running.complaint}"
            if "CERTIFICATE_VERIFY_FAILED" in problem:
                raise ScopeflError(
                    f"{problem}. Give its certificate as --authority, and a name that it lists"
                )
            if failing_since is None:
                notify(f"Warning: {problem}. Trying again for {_STALE_SECONDS} s")
                failing_since = time.monotonic()
            elif time.monotonic() - failing_since > _STALE_SECONDS:
                raise ScopeflError(
                    f"{problem}. See that both sides use TLS or neither does, that the "
                    "coordinator's plan has this member's card, and that no copy of it is running"
                )
            time.sleep(_RETRY_SECONDS)


def _work(node: Node, app: ClientApp, running: Running) -> None:
    request = AcquireTaskRequest(supported_task_types=[TaskType.CLIENT_APP])
    while running.process.poll() is None and not node.is_over:
        try:
            token = running.tasks.AcquireTask(request).token
        except httpx.HTTPError:  # It is starting, or ending.
            token = ""
        if not token:
            time.sleep(_POLL_SECONDS)
            continue
        try:
            with closing(running.client(token)) as client:
                _answer(app, client)
        except (httpx.HTTPError, ObjectPullError, ObjectPushError):
            return  # This SuperNode would wait for the answer for ever.


def _answer(app: ClientApp, client: RuntimeHttpClient) -> None:
    def beat() -> bool:
        with suppress(httpx.HTTPError):
            client.SendTaskHeartbeat(SendTaskHeartbeatRequest())
        return True

    heartbeat = HeartbeatSender(beat)
    heartbeat.start()
    try:
        message, context, _, _ = pull_task_input(client)
        push_message(client, app(message, context), context)
    finally:
        heartbeat.stop()
    push_task_output(client, None, SubStatus.COMPLETED, "")
