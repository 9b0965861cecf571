import math
from dataclasses import replace

import numpy as np
import pytest

from evenload.consensus.overlay import links
from evenload.load.meter import FixedMeter, Terms
from evenload.load.work import PodEntry, Usage
from evenload.protocol.messages import Order, PodChanges
from evenload.protocol.participant import Participant
from evenload.v1 import agent_pb2 as pb
from evenload.wire import codec

PODS = PodChanges(
    (PodEntry("a", 0.0, 1.0, 0.0), PodEntry("b", None, 0.1, None, 9.0, -5, True, True, 0.0)), ("c",), True
)
ORDER = Order("r", links(0, 2), {0: "x:1", 1: "y:1"}, 1e-3, 0.0, 5.0, 1.0, False, Terms(4, None, 2e9, 60), PODS)
PARTICIPANT = Participant(ORDER, FixedMeter(2e9, 1.0, memory_bytes=3e9))
(MESSAGE,) = PARTICIPANT.step()
ANSWER = replace(PARTICIPANT.answer(0.1), usage=(Usage("a", 1, 2, 3), Usage("b", 1, 2, 3, 4, 5, running=True)))


def wire_message():
    return pb.PeerMessage.FromString(codec.encode_message("r", MESSAGE))


def test_what_is_encoded_decodes_to_the_same():
    assert codec.decode_order(codec.encode_order(ORDER)) == ORDER
    assert ANSWER.budget < 0
    assert codec.decode_answer(codec.encode_answer(ANSWER)) == ANSWER
    decoded = codec.decode_message(wire_message())
    assert (decoded.bounds, decoded.bracket) == (MESSAGE.bounds, MESSAGE.bracket)
    assert (decoded.sums == MESSAGE.sums).all()


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1.0])
@pytest.mark.parametrize(
    "field",
    ["order.share", "order.epsilon", "order.hint", "order.terms.cores", "answer.level", "answer.reading.load"],
)
def test_a_bad_number_is_refused_by_name(field, bad):
    kind, *path, name = field.split(".")
    wire = codec.encode_order(ORDER) if kind == "order" else codec.encode_answer(ANSWER)
    setattr(getattr(wire, path[0]) if path else wire, name, bad)
    with pytest.raises(codec.WireError, match=name):
        (codec.decode_order if kind == "order" else codec.decode_answer)(wire)


def with_sum(value):
    sums = MESSAGE.sums.copy()
    sums[7] = value
    return {"sums": np.asarray(sums, "<f8").tobytes()}


@pytest.mark.parametrize(
    "change",
    [
        with_sum(math.nan),
        with_sum(math.inf),
        with_sum(-1e-9),
        {"sums": b"short"},
        {"bounds": [0, math.nan, 0]},
        {"bounds": [0]},
        {"bracket_high": math.nan},
        {"version": 2},
    ],
)
def test_a_bad_peer_message_is_refused_by_name(change):
    wire = wire_message()
    wire.MergeFrom(pb.PeerMessage(**change))
    with pytest.raises(codec.WireError, match=next(iter(change))):
        codec.decode_message(wire)
