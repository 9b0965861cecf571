import math
from dataclasses import replace

import numpy as np
import pytest

from evenload.consensus.overlay import Links, links
from evenload.consensus.peer import Handover
from evenload.load.meter import FixedMeter, Terms
from evenload.load.work import PodEntry, Usage
from evenload.protocol.messages import Order, PodChanges
from evenload.protocol.participant import Participant
from evenload.v1 import agent_pb2 as pb
from evenload.wire import codec

PODS = PodChanges(
    (PodEntry("a", 0.0, 1.0, 0.0), PodEntry("b", None, 0.1, None, 9.0, -5, True, True, 0.0, True)), ("c",), True
)
TERMS = Terms(4, None, 2e9, 60, itemize=True, itemize_memory=True)
ORDER = Order("r", links(0, 2), {0: "x:1", 1: "y:1"}, 1e-3, 0.0, 5.0, 1.0, False, TERMS, PODS)
PARTICIPANT = Participant(ORDER, FixedMeter(2e9, 1.0, memory_bytes=3e9, pod_cores={"a": 0.5}))
(MESSAGE,) = PARTICIPANT.step()
ANSWER = replace(
    PARTICIPANT.answer(0.1),
    reading=replace(PARTICIPANT.reading, measures_pod_memory=True, pod_memory=(("b", 2e9),)),
    usage=(Usage("a", 1, 2, 3), Usage("b", 1, 2, 3, 4, 5, running=True, peak_bytes=0.0)),
)

HOST = replace(
    ORDER,
    links=replace(ORDER.links, guests=(2,)),
    share=0.0,
    compact=True,
    survey=True,
)
GUEST = replace(HOST, links=Links(2, (), (0,), 0, is_guest=True), addresses={0: "x:1"}, relay=True)
(COMPACT,) = Participant(replace(ORDER, compact=True), FixedMeter(2e9, 1.0)).step()


def wire_message(message=MESSAGE):
    return pb.PeerMessage.FromString(codec.encode_message("r", message))


def test_what_is_encoded_decodes_to_the_same():
    assert codec.decode_order(codec.encode_order(ORDER)) == ORDER
    assert [codec.decode_order(codec.encode_order(order)) for order in (HOST, GUEST)] == [HOST, GUEST]
    for surveyed in (PARTICIPANT.answer(0.1, 0.2), PARTICIPANT.answer(0.0, 0.0)):
        assert codec.decode_answer(codec.encode_answer(surveyed)) == surveyed
    assert ANSWER.budget < 0
    assert ANSWER.reading.pod_cores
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


def test_a_message_of_the_full_layout_has_only_the_fields_that_every_agent_knows():
    assert max(field.number for field, _ in wire_message().ListFields()) <= 9
    assert (len(wire_message().sums), len(wire_message(COMPACT).sums)) == (4104, 24)


@pytest.mark.parametrize(
    ("message", "change", "field"),
    [
        (COMPACT, {"bins": b"\1\2"}, "sums"),
        (COMPACT, {"sums": np.array([1, math.nan, 1], "<f8").tobytes()}, "sums"),
        (COMPACT, {"bins": bytes(257)}, "bins"),
        (COMPACT, {"last_bin": 256}, "last_bin"),
        (COMPACT, {"first_bin": 9, "last_bin": 8}, "last_bin"),
        (COMPACT, {"coolest": -1}, "coolest"),
        (Handover(2, 1, 1, 1), {"handover": {"load": math.inf}}, "handover.load"),
    ],
)
def test_a_bad_message_of_a_compact_round_is_refused_by_name(message, change, field):
    wire = wire_message(message)
    wire.MergeFrom(pb.PeerMessage(**change))
    with pytest.raises(codec.WireError, match=f"^{field}:"):
        codec.decode_message(wire)


@pytest.mark.parametrize(
    ("order", "field"),
    [
        (replace(HOST, compact=False), "compact"),
        (replace(HOST, share=1.0), "share"),
        (replace(HOST, links=replace(HOST.links, receivers=(1,))), "receivers"),
        (replace(HOST, links=replace(HOST.links, guests=(1,))), "guests"),
        (replace(HOST, links=replace(ORDER.links, is_guest=True)), "is_guest"),
    ],
)
def test_an_order_that_contradicts_itself_is_refused_by_name(order, field):
    with pytest.raises(codec.WireError, match=f"^{field}:"):
        codec.decode_order(codec.encode_order(order))


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"balance_level": math.nan}, "balance_level"),
        ({"balance_budget": -math.inf}, "balance_budget"),
        ({"seconds": -1}, "seconds"),
        ({"reading": {"pod_cores": [{"cores": -1}]}}, "reading.pod_cores"),
        ({"reading": {"pod_cores": [{}] * 4096}}, "reading.pod_cores"),
        ({"reading": {"pod_memory": [{"memory_bytes": math.nan}]}}, "reading.pod_memory"),
        ({"reading": {"pod_memory": [{}] * 4096}}, "reading.pod_memory"),
        ({"usage": [{"peak_bytes": -1}]}, "usage.peak_bytes"),
    ],
)
def test_a_bad_answer_is_refused_by_name(change, field):
    wire = codec.encode_answer(ANSWER)
    wire.MergeFrom(pb.Answer(**change))
    with pytest.raises(codec.WireError, match=f"^{field}:"):
        codec.decode_answer(wire)


def test_the_time_on_the_way_is_the_wait_less_the_agents_own_time():
    assert codec.decode_answer(codec.encode_answer(ANSWER, seconds=3.0), waited=3.5).transit == 0.5
    assert codec.decode_answer(codec.encode_answer(ANSWER), waited=3.5).transit is None
