import io
import pickle
import random
from contextlib import suppress

import pytest
import torch

from scopefl.flower import messages as m
from scopefl.flower.messages import body_of, printable
from scopefl.methods.memory import pack
from tests.flower.network import KINDS, opened


def saved_by_torch(value):
    torch.save(value, file := io.BytesIO())
    return file.getvalue()


def test_every_signed_message_of_a_run_is_encoded_in_one_way(played):
    assert all(m.encode(opened(sent)) == body_of(sent) for sent in played.signed_messages)
    assert all(m.encode(each.question) == each.envelope.question for each in played.asked)


@pytest.mark.parametrize("dump", [pickle.dumps, saved_by_torch])
def test_nothing_is_unpickled(dump, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    with pytest.raises(m.RefusedError, match="cannot be read"):
        m.decode(dump(Trap()), m.TurnResult)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "fields", [{}, {"update": {"w": [1.0]}, "loss": None}, {"update": None, "loss": "low"}, 5]
)
def test_a_field_of_another_type_is_refused(fields):
    with pytest.raises(m.RefusedError, match="TurnResult is malformed"):
        m.decode(pack({"TurnResult": fields}, "a test"), m.TurnResult)


def test_damaged_bytes_raise_nothing_but_a_refusal(played):
    rng, refused = random.Random(0), 300
    bodies = [body_of(sent) for sent in played.signed_messages if len(sent) < 2000]
    for _ in range(refused):
        body = bytearray(rng.choice(bodies))
        body[rng.randrange(len(body))] = rng.randrange(256)
        with suppress(m.RefusedError):
            m.decode(bytes(body), *KINDS)
            refused -= 1
    assert refused > 150


def test_anothers_words_cannot_steer_a_terminal():
    assert printable("a\x1b[2J\nb" + "c" * 999) == "a [2J b" + "c" * 293
