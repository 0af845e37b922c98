"""A member as a Flower ``ClientApp``, which runs in the member's own long-lived process."""

import logging
import time

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp

from scopefl.errors import ScopeflError
from scopefl.flower.member.node import MemberNode, RunIsOver
from scopefl.flower.runtime.process import flower_home
from scopefl.flower.runtime.supernode import RunningSuperNode, SuperNode
from scopefl.flower.setup.plan import RefusedError
from scopefl.flower.wire.messages import MissingLinesError
from scopefl.flower.wire.records import ACTION, BEHIND, as_content, signed_message_in
from scopefl.system.messages import note, warn

_POLL_SECONDS = 0.3
# These outlast the minute for which the SuperLink counts a dead machine as connected.
_RETRY_SECONDS, _TRIES = 5, 15


def client_app(node: MemberNode) -> ClientApp:
    """Return an app that hands each of the coordinator's messages to the member."""
    app = ClientApp()

    @app.query(ACTION)
    def answer(message: Message, context: Context) -> Message:
        try:
            signed = node.answer(signed_message_in(message), context.node_id)
        except RefusedError as error:
            code = BEHIND if isinstance(error, MissingLinesError) else 0
            return Message(Error(code, str(error)), reply_to=message)
        return Message(as_content(signed), reply_to=message)

    return app


def take_part(node: MemberNode, supernode: SuperNode) -> None:
    """Answer the coordinator until the run is over.

    A SuperNode ends when its SuperLink is a new one, so it is then started again.
    """
    logging.getLogger("flwr").setLevel(logging.CRITICAL)
    app, failures = client_app(node), 0
    with flower_home(supernode.party.folder) as home:
        while True:
            try:
                with supernode.running(home) as running:
                    was_asked = _answer_questions(app, running)
            except RunIsOver:
                return
            if was_asked:
                note("The connection was lost; waiting for the coordinator")
                failures = 0
                continue
            supernode.check_certificate()
            problem = f"{supernode.coordinator} does not admit this node (see {running.log})"
            failures += 1
            if failures == 1:
                warn(f"{problem}. Trying {_TRIES} times more")
            elif failures > _TRIES:
                raise ScopeflError(
                    f"{problem}. See that both sides use TLS or neither does, that the "
                    "coordinator's plan has this member's card, and that no copy of it is running"
                )
            time.sleep(_RETRY_SECONDS)


def _answer_questions(app: ClientApp, running: RunningSuperNode) -> bool:
    """Answer while the SuperNode lasts, and return whether any question came."""
    was_asked = False
    while running.process.poll() is None:
        token = running.tasks.take()
        if not token:
            time.sleep(_POLL_SECONDS)
            continue
        was_asked = True
        if not running.tasks.answer(token, app):
            break
    return was_asked
