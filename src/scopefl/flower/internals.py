"""All that we use of Flower beyond its public packages, which the extra pins by minor version.

``flwr run`` ships code to the nodes, which would hand their keys and data to the coordinator. So
each party runs only what it has installed. But Flower offers no public way to host a SuperLink, or
to answer a SuperNode with installed code.

``tests/flower/test_internals.py`` names what a new version has changed here.
"""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress

import httpx
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from flwr.app import Message
from flwr.app.message import remove_content_from_message
from flwr.clientapp import ClientApp
from flwr.common.constant import NOOP_ACCOUNT_NAME, NOOP_FLWR_AID, SUPERLINK_NODE_ID, SubStatus
from flwr.proto.control_pb2 import StartRunRequest
from flwr.proto.runtime_pb2 import AcquireTaskRequest, SendTaskHeartbeatRequest
from flwr.supercore.auth.typing import AccountInfo
from flwr.supercore.constant import TaskType
from flwr.supercore.heartbeat import HeartbeatSender
from flwr.supercore.inflatable.inflatable_object import (
    get_all_nested_objects,
    get_object_tree,
    iterate_object_tree,
    no_object_id_recompute,
)
from flwr.supercore.inflatable.inflatable_utils import (
    ObjectPullError,
    ObjectPushError,
    inflate_object_from_contents,
)
from flwr.supercore.interceptors import RuntimeTokenHttpInterceptor, SuperExecAuthHttpInterceptor
from flwr.supercore.primitives.asymmetric import public_key_to_bytes
from flwr.supercore.runtime import RuntimeHttpClient
from flwr.supercore.task_identity import TaskIdentity
from flwr.supernode.runtime.run_clientapp import pull_task_input, push_message, push_task_output

FLEET_API = "/v1/fleet/"

# Flower wants a bundle for every run. This one holds no code, and no member opens it.
_BUNDLE = b"""
[project]
name = "scopefl"
version = "1.0.0"

[tool.flwr.app]
publisher = "scopefl"
components = { serverapp = "installed:coordinator", clientapp = "installed:member" }
"""


class SuperLink:
    """A SuperLink's web ``app``, and a grid that works on its state in place of a ServerApp's.

    Flower's own grid waits minutes for the rest of a reply that has begun to arrive. No call here
    waits at all. Given ``node_keys``, the SuperLink admits no other node.
    """

    def __init__(self, node_keys: Iterable[EllipticCurvePublicKey] | None) -> None:
        # These are slow to import, and a member does without them.
        from flwr.cli.build import build_fab_from_files
        from flwr.superlink.main import create_app
        from flwr.superlink.servicer.control.control_handlers import start_run

        self.app = create_app()
        self.app.state.enable_supernode_auth = node_keys is not None
        self.app.state.superexec_auth_secret = secrets.token_bytes(32)  # So nobody takes a task.
        state = self.app.state.linkstate_factory.state()
        self._state = state
        for key in node_keys or ():
            state.create_node(NOOP_FLWR_AID, NOOP_ACCOUNT_NAME, public_key_to_bytes(key), 0)
        request = StartRunRequest()
        request.fab.content = build_fab_from_files({"pyproject.toml": _BUNDLE})[0]
        start_run(request, AccountInfo(NOOP_FLWR_AID, NOOP_ACCOUNT_NAME), state, None)
        (task,) = state.get_tasks()
        self._task, self._run = task.task_id, task.run_id
        self._arriving: dict[str, str] = {}
        """The ids of the replies that are not yet whole, by their questions'."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Mark Flower's run as active, and keep its heartbeat going."""
        self._state.claim_task(self._task)
        self._state.activate_task(self._task)
        TaskIdentity.task_id, TaskIdentity.run_id = self._task, self._run
        TaskIdentity.node_id = SUPERLINK_NODE_ID
        with _beating(HeartbeatSender(lambda: self._state.acknowledge_task_heartbeat(self._task))):
            yield

    def get_node_ids(self) -> set[int]:
        """Return the nodes that are connected."""
        return set(self._state.get_nodes(self._run))

    def push_messages(self, messages: Iterable[Message]) -> Iterator[str]:
        """Queue messages for their nodes, and yield the ids of those that were taken."""
        store = self._state.object_store
        for message in messages:
            with no_object_id_recompute():
                id_ = message.object_id
                vars(message.metadata)["_message_id"] = id_
                store.preregister(self._run, get_object_tree(message))
                for name, part in get_all_nested_objects(message).items():
                    store.put(name, part.deflate())
            if self._state.store_message_ins(remove_content_from_message(message)):
                yield id_
            else:
                store.delete(id_)

    def pull_messages(self, ids: Iterable[str]) -> Iterator[Message]:
        """Yield the replies that are whole, and raise for one that never will be."""
        state = self._state
        for id_ in ids:
            if id_ not in self._arriving:
                for reply in state.get_message_res({id_}, self._run):
                    state.delete_messages({id_})
                    if reply.has_error():
                        state.object_store.delete(reply.metadata.message_id)
                        yield reply
                    else:
                        self._arriving[id_] = reply.metadata.message_id
            root = self._arriving.pop(id_, None)
            if root is None:
                continue
            parts = iterate_object_tree(state.object_store.get_object_tree(root))
            contents = {p.object_id: state.get_object(self._run, p.object_id) for p in parts}
            if not all(contents.values()):
                self._arriving[id_] = root
                continue
            state.object_store.delete(root)
            whole = inflate_object_from_contents(root, contents)
            if isinstance(whole, Message):
                yield whole


class Tasks:
    """Takes the questions that a SuperNode has received, through its Runtime API."""

    def __init__(self, address: str, secret: bytes) -> None:
        proof = SuperExecAuthHttpInterceptor(
            master_secret=secret, protected_methods={"/flwr.proto.Runtime/AcquireTask"}
        )
        self._address = address
        self._client = RuntimeHttpClient.from_server_address(address, True, None, [proof])

    def take(self) -> str:
        """Return the next task's token, which is empty if there is none."""
        try:
            request = AcquireTaskRequest(supported_task_types=[TaskType.CLIENT_APP])
            return self._client.AcquireTask(request).token
        except httpx.HTTPError:  # It is starting, or ending.
            return ""

    def answer(self, token: str, app: ClientApp) -> bool:
        """Have the app answer a task, and return whether the SuperNode got the reply.

        If it did not, it would wait for that for ever, and must be started again.
        """
        interceptors = [RuntimeTokenHttpInterceptor(token)]
        client = RuntimeHttpClient.from_server_address(self._address, True, None, interceptors)

        def beat() -> bool:
            with suppress(httpx.HTTPError):
                client.SendTaskHeartbeat(SendTaskHeartbeatRequest())
            return True

        with closing(client):
            try:
                with _beating(HeartbeatSender(beat)):
                    message, context, _, _ = pull_task_input(client)
                    push_message(client, app(message, context), context)
            except (httpx.HTTPError, ObjectPullError, ObjectPushError):
                return False
            push_task_output(client, None, SubStatus.COMPLETED, "")
        return True

    def close(self) -> None:
        """Close the connection to the SuperNode."""
        self._client.close()


@contextmanager
def _beating(heartbeat: HeartbeatSender) -> Iterator[None]:
    heartbeat.start()
    try:
        yield
    finally:
        heartbeat.stop()
