"""What we assume of Flower's private parts. After an upgrade of Flower, read these first."""

import ast
import inspect
import os
from importlib import import_module
from importlib.metadata import distribution
from operator import attrgetter
from pathlib import Path

import flwr
import pytest
from flwr.app import Error, Message

import scopefl
from scopefl.flower.messages import MESSAGE_TYPE, as_content, signed_message_in

SOURCE = Path(scopefl.__file__).parent
INTERNALS = SOURCE / "flower/internals.py"
# The first parameters of what is reached through an object, and so is no import.
METHODS = {
    "flwr.server.superlink.linkstate:LinkState": {
        "create_node": "owner_aid owner_name public_key heartbeat_interval",
        "get_tasks": "",
        "claim_task": "task_id",
        "activate_task": "task_id",
        "acknowledge_task_heartbeat": "task_id",
        "get_nodes": "run_id",
        "store_message_ins": "message",
        "get_message_res": "message_ids run_id",
        "delete_messages": "message_ins_ids",
        "get_object": "run_id object_id",
    },
    "flwr.supercore.object_store:ObjectStore": {
        "preregister": "run_id object_tree",
        "put": "object_id object_content",
        "get_object_tree": "object_id",
        "delete": "object_id",
    },
    "flwr.supercore.runtime:RuntimeHttpClient": {
        "from_server_address": "server_address insecure root_certificates interceptors",
        "AcquireTask": "request",
        "SendTaskHeartbeat": "request",
    },
}


def flower_imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "flwr":
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((a.name, "__name__") for a in node.names if a.name.startswith("flwr"))


def find(module, name):
    try:
        return attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        return None


def test_all_else_imports_only_what_flower_makes_public():
    public = {
        (f"flwr.{part}", name) for part in flwr.__all__ for name in find("flwr", part).__all__
    }
    files = {*SOURCE.glob("flower/**/*.py")} - {INTERNALS}
    assert {each for file in files for each in flower_imports(file)} - public == set()


def test_flower_still_has_each_private_part():
    broken = [
        f"{m}.{name} is gone" for m, name in flower_imports(INTERNALS) if find(m, name) is None
    ]
    for place, methods in METHODS.items():
        module, _, kind = place.partition(":")
        for name, wanted in methods.items():
            if not (method := find(module, f"{kind}.{name}")):
                broken.append(f"{kind}.{name} is gone")
                continue
            found = [each for each in inspect.signature(method).parameters if each != "self"]
            if found[: len(wanted.split())] != wanted.split():
                broken.append(f"{kind}.{name} takes {found}, and no longer: {wanted}")
    if "flower-supernode" not in distribution("flwr").entry_points.names:
        broken.append("the command flower-supernode is gone")
    assert not broken, f"Flower {flwr.__version__} breaks {INTERNALS.name}:\n" + "\n".join(broken)


@pytest.fixture
def link(tmp_path, monkeypatch):
    """A SuperLink that serves nothing, and one node, which the test plays on its state."""
    from scopefl.flower.internals import SuperLink

    monkeypatch.setattr(os, "environ", os.environ | {"FLWR_HOME": str(tmp_path)})
    with (link := SuperLink(None)).running():
        state = link.app.state.linkstate_factory.state()
        node = state.create_node("<id:none>", "none", b"key", 30)
        state.activate_node(node, 30)
        yield link, state, node


def begin_reply(link, state, node, answer):
    """Ask the node, and announce its reply. Return the question's id, and the reply's parts."""
    from flwr.supercore.inflatable.inflatable_object import get_all_nested_objects, get_object_tree

    (id_,) = link.push_messages([Message(as_content(os.urandom(8)), node, MESSAGE_TYPE)])
    (question,) = state.get_message_ins(node_id=node, limit=None)
    state.object_store.delete(id_)
    reply = Message(answer, reply_to=question)
    vars(reply.metadata)["_message_id"] = reply.object_id
    session = state.start_session(reply.metadata.run_id)
    assert state.store_message_and_object_tree(reply, get_object_tree(reply), session)[0]
    return id_, {name: part.deflate() for name, part in get_all_nested_objects(reply).items()}


def test_half_a_reply_holds_nobody_up_and_counts_once_it_is_whole(link):
    link, state, node = link
    assert link.get_node_ids() == {node}
    id_, parts = begin_reply(link, state, node, as_content(b"an update"))
    for name, content in parts.items():
        assert not list(link.pull_messages([id_]))
        state.object_store.put(name, content)
    assert [signed_message_in(reply) for reply in link.pull_messages([id_])] == [b"an update"]

    id_, _ = begin_reply(link, state, node, Error(7, "no"))
    assert [reply.error.code for reply in link.pull_messages([id_])] == [7]
    assert len(state.object_store) == 0
