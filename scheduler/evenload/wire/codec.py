"""Between protobuf and the protocol's own types. Whatever is decoded is checked: nonsense raises `WireError`."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evenload.consensus.overlay import Links
from evenload.consensus.peer import AnyMessage, Bounds, Handover, Message
from evenload.consensus.waterfill import BINS, MASS_SIZE, Vector, Window
from evenload.load.meter import Reading, Terms
from evenload.load.work import PodEntry, Usage
from evenload.protocol.messages import Answer, Order, PodChanges
from evenload.v1 import agent_pb2 as pb

# Raised only by a change that old peers cannot follow. Peers of different versions refuse each other.
VERSION = 1

_MAX_HOPS = 32
_MAX_LINKS = 16
_MAX_PODS = 4096
_MAX_AMOUNT = 1e100  # so that no sum or product of amounts overflows


class WireError(ValueError):
    pass


def check_version(version: int) -> None:
    if version != VERSION:
        raise WireError(f"version: the peer speaks {version}, and this program {VERSION}")


def _amount(field: str, value: float) -> float:
    if not 0 <= value < _MAX_AMOUNT:
        raise WireError(f"{field}: {value} is not a finite, non-negative amount")
    return value


def _positive(field: str, value: float) -> float:
    if _amount(field, value) == 0:
        raise WireError(f"{field}: must be above 0")
    return value


def encode_message(round_id: str, message: AnyMessage) -> bytes:
    wire = pb.PeerMessage(version=VERSION, round=round_id, sender=message.sender)
    if isinstance(message, Handover):
        wire.handover.CopyFrom(pb.Handover(share=message.share, load=message.load, capacity=message.capacity))
    else:
        _encode_step(message, wire)
    return wire.SerializeToString()


def _encode_step(message: Message, wire: pb.PeerMessage) -> None:
    wire.pass_number, wire.depth = message.pass_number, message.depth
    wire.bracket_low, wire.bracket_high = message.bracket
    wire.bounds.extend([number for bounds in message.bounds for number in bounds])
    sums = message.sums
    if message.window is not None:
        wire.first_bin, wire.last_bin = message.window
        wire.bins = bins = sums[1 + BINS :].nonzero()[0].astype(np.uint8).tobytes()
        sums = sums[_places(bins)]
    wire.sums = sums.astype("<f8", copy=False).tobytes()
    if message.coolest < math.inf:
        wire.coolest = message.coolest


@lru_cache(maxsize=32)  # most messages of a round have the same bins as the one before
def _places(bins: bytes) -> NDArray[np.intp]:
    """Where the work, and the load and the capacity of these bins, are in a mass."""
    loads = np.frombuffer(bins, dtype=np.uint8).astype(np.intp) + 1
    return np.concatenate([[0], loads, loads + BINS])


def decode_message(wire: pb.PeerMessage) -> AnyMessage:
    check_version(wire.version)
    if not wire.HasField("handover"):
        return _decode_step(wire)
    return Handover(
        wire.sender,
        _amount("handover.share", wire.handover.share),
        _amount("handover.load", wire.handover.load),
        _amount("handover.capacity", wire.handover.capacity),
    )


def _decode_sums(raw: bytes, count: int) -> Vector:
    if len(raw) != 8 * count:
        raise WireError(f"sums: {len(raw)} bytes, not {8 * count}")
    sums = np.frombuffer(raw, dtype="<f8")
    # Read as unsigned integers, negative numbers and NaN are larger than any amount: one pass checks all.
    _amount("sums", float(sums[sums.view("<u8").argmax()]))
    return sums


def _decode_step(wire: pb.PeerMessage) -> Message:
    if wire.HasField("bins"):
        bins, window = wire.bins, Window(wire.first_bin, wire.last_bin)
        if len(bins) > BINS:
            raise WireError(f"bins: {len(bins)} are more than {BINS}")
        if not window.first <= window.last < BINS:
            raise WireError(f"last_bin: {window.last} is not from first_bin, {window.first}, to {BINS - 1}")
        sums = np.zeros(MASS_SIZE)
        sums[_places(bins)] = _decode_sums(wire.sums, 1 + 2 * len(bins))
    else:
        sums, window = _decode_sums(wire.sums, MASS_SIZE), None
    coolest = _amount("coolest", wire.coolest) if wire.HasField("coolest") else math.inf
    numbers = wire.bounds[:]
    if len(numbers) % 3 or len(numbers) > 3 * _MAX_HOPS:
        raise WireError(f"bounds: {len(numbers)} numbers are not up to {_MAX_HOPS} triples")
    if not all(number >= 0 or number == -math.inf for number in numbers):
        raise WireError("bounds: a number is negative or NaN")
    low, high = _amount("bracket_low", wire.bracket_low), wire.bracket_high
    if not low < (_amount("bracket_high", high) if wire.pass_number else high):
        raise WireError(f"bracket_high: {high} is not above {low}")
    bounds = tuple(map(Bounds, numbers[::3], numbers[1::3], numbers[2::3]))
    return Message(wire.sender, wire.pass_number, (low, high), wire.depth, sums, bounds, window, coolest)


def encode_order(order: Order) -> pb.Order:
    terms, pods = order.terms, order.pods
    return pb.Order(
        round=order.round,
        member=order.links.member,
        diameter=order.links.diameter,
        senders=order.links.senders,
        receivers=[pb.Receiver(member=member, address=order.addresses[member]) for member in order.links.receivers],
        epsilon=order.epsilon,
        hint=order.hint,
        share=order.share,
        promised=order.promised,
        relay=order.relay,
        terms=pb.Terms(
            cores=terms.cores,
            hz_override=terms.hz_override,
            mean_hz=terms.mean_hz,
            horizon=terms.horizon,
            itemize=terms.itemize,
            itemize_memory=terms.itemize_memory,
        ),
        pods=pb.PodChanges(added=map(_encode_entry, pods.added), removed=pods.removed, replace=pods.replace),
        compact=order.compact,
        survey=order.survey,
        guests=order.links.guests,
        is_guest=order.links.is_guest,
    )


def _encode_entry(entry: PodEntry) -> pb.PodEntry:
    return pb.PodEntry(
        uid=entry.uid,
        cycles=entry.cycles,
        cores=entry.cores,
        running_seconds=entry.running_seconds,
        idle_seconds=entry.idle_seconds,
        priority=entry.priority,
        guessed=entry.guessed,
        teaches=entry.teaches,
        assured_cores=entry.assured_cores,
        teaches_memory=entry.teaches_memory,
    )


def decode_order(wire: pb.Order) -> Order:
    addresses = {receiver.member: receiver.address for receiver in wire.receivers}
    if not 1 <= len(addresses) <= _MAX_LINKS:
        raise WireError(f"receivers: there must be 1 to {_MAX_LINKS}")
    if len(wire.senders) > _MAX_LINKS or wire.member in wire.senders or bool(wire.senders) != bool(wire.diameter):
        raise WireError(f"senders: there must be 1 to {_MAX_LINKS} others, or none in an overlay of one")
    if wire.diameter > _MAX_HOPS:
        raise WireError(f"diameter: {wire.diameter} is above {_MAX_HOPS}")
    guests = tuple(wire.guests)
    if len(guests) > _MAX_LINKS or {wire.member, *addresses}.intersection(guests):
        raise WireError(f"guests: there may be up to {_MAX_LINKS}, none of them the member or a receiver")
    if wire.is_guest and (guests or wire.senders or len(addresses) > 1 or wire.member in addresses):
        raise WireError("is_guest: a guest has one other member as its receiver, and no senders or guests")
    if (wire.survey or guests or wire.is_guest) and not wire.compact:
        raise WireError("compact: must be set in a survey, and in a round with guests")
    if wire.compact and wire.diameter == 1 and wire.member not in addresses:
        raise WireError("receivers: where everyone sends to everyone, the member must be one of them")
    if wire.survey and wire.share:
        raise WireError(f"share: {wire.share} in a survey, whose bucket is empty")
    if wire.relay and not (wire.senders or guests or wire.is_guest):
        raise WireError("relay: an overlay of one needs its capacity")
    terms = wire.terms
    return Order(
        round=wire.round,
        links=Links(wire.member, tuple(wire.senders), tuple(addresses), wire.diameter, guests, wire.is_guest),
        addresses=addresses,
        epsilon=_positive("epsilon", wire.epsilon),
        hint=_amount("hint", wire.hint) if wire.HasField("hint") else None,
        share=_amount("share", wire.share),
        promised=_amount("promised", wire.promised),
        relay=wire.relay,
        terms=Terms(
            _positive("terms.cores", terms.cores),
            _positive("terms.hz_override", terms.hz_override) if terms.HasField("hz_override") else None,
            _positive("terms.mean_hz", terms.mean_hz),
            _positive("terms.horizon", terms.horizon),
            terms.itemize,
            terms.itemize_memory,
        ),
        pods=PodChanges(tuple(map(_decode_entry, wire.pods.added)), tuple(wire.pods.removed), wire.pods.replace),
        compact=wire.compact,
        survey=wire.survey,
    )


def _decode_entry(wire: pb.PodEntry) -> PodEntry:
    return PodEntry(
        wire.uid,
        _amount("pods.cycles", wire.cycles) if wire.HasField("cycles") else None,
        _amount("pods.cores", wire.cores),
        _amount("pods.running_seconds", wire.running_seconds) if wire.HasField("running_seconds") else None,
        _amount("pods.idle_seconds", wire.idle_seconds),
        wire.priority,
        wire.guessed,
        wire.teaches,
        _amount("pods.assured_cores", wire.assured_cores) if wire.HasField("assured_cores") else None,
        wire.teaches_memory,
    )


def encode_answer(answer: Answer, seconds: float | None = None) -> pb.Answer:
    """`seconds` have passed since the order came."""
    reading = answer.reading
    return pb.Answer(
        round=answer.round,
        level=answer.level,
        budget=answer.budget,
        reading=pb.Reading(
            hz=reading.hz,
            hz_source=reading.hz_source,
            capacity=reading.capacity,
            load=reading.load,
            used_cores=reading.used_cores,
            load_source=reading.load_source,
            memory_bytes=reading.memory_bytes,
            firm_load=[pb.PriorityLoad(priority=priority, load=load) for priority, load in reading.firm_load],
            exposed_load=[pb.PriorityLoad(priority=priority, load=load) for priority, load in reading.exposed_load],
            passing_load=reading.passing_load,
            pod_cores=[pb.PodCores(uid=uid, cores=cores) for uid, cores in reading.pod_cores[:_MAX_PODS]],
            measures_pod_memory=reading.measures_pod_memory,
            pod_memory=[pb.PodMemory(uid=uid, memory_bytes=held) for uid, held in reading.pod_memory[:_MAX_PODS]],
        ),
        iterations=answer.iterations,
        messages=answer.messages,
        usage=map(_encode_usage, answer.usage),
        balance_level=answer.balance_level,
        balance_budget=answer.balance_budget,
        seconds=seconds,
    )


def _encode_usage(usage: Usage) -> pb.Usage:
    return pb.Usage(
        uid=usage.uid,
        cycles=usage.cycles,
        cpu_seconds=usage.cpu_seconds,
        wall_seconds=usage.wall_seconds,
        cores=usage.cores,
        idle_seconds=usage.idle_seconds,
        running=usage.running,
        peak_bytes=usage.peak_bytes,
    )


def decode_answer(wire: pb.Answer, waited: float | None = None) -> Answer:
    """`waited` is the seconds since the order was sent."""
    reading = wire.reading
    _amount("budget", abs(wire.budget))
    _amount("balance_budget", abs(wire.balance_budget))
    for field, count in (("pod_cores", len(reading.pod_cores)), ("pod_memory", len(reading.pod_memory))):
        if count > _MAX_PODS:
            raise WireError(f"reading.{field}: {count} are more than {_MAX_PODS}")
    balance_level = _amount("balance_level", wire.balance_level) if wire.HasField("balance_level") else None
    seconds = _amount("seconds", wire.seconds)
    return Answer(
        wire.round,
        _amount("level", wire.level),
        wire.budget,
        Reading(
            _positive("reading.hz", reading.hz),
            _word("reading.hz_source", reading.hz_source),
            _positive("reading.capacity", reading.capacity),
            _amount("reading.load", reading.load),
            _amount("reading.used_cores", reading.used_cores),
            _word("reading.load_source", reading.load_source),
            _amount("reading.memory_bytes", reading.memory_bytes) if reading.HasField("memory_bytes") else None,
            tuple((each.priority, _amount("reading.firm_load", each.load)) for each in reading.firm_load),
            tuple((each.priority, _amount("reading.exposed_load", each.load)) for each in reading.exposed_load),
            _amount("reading.passing_load", reading.passing_load),
            tuple((each.uid, _amount("reading.pod_cores", each.cores)) for each in reading.pod_cores),
            reading.measures_pod_memory,
            tuple((each.uid, _amount("reading.pod_memory", each.memory_bytes)) for each in reading.pod_memory),
        ),
        wire.iterations,
        wire.messages,
        tuple(map(_decode_usage, wire.usage)),
        balance_level,
        None if balance_level is None else wire.balance_budget,
        max(waited - seconds, 0.0) if waited is not None and wire.HasField("seconds") else None,
    )


def _decode_usage(wire: pb.Usage) -> Usage:
    return Usage(
        wire.uid,
        _amount("usage.cycles", wire.cycles),
        _amount("usage.cpu_seconds", wire.cpu_seconds),
        _amount("usage.wall_seconds", wire.wall_seconds),
        _amount("usage.cores", wire.cores) if wire.HasField("cores") else None,
        _amount("usage.idle_seconds", wire.idle_seconds),
        wire.running,
        _amount("usage.peak_bytes", wire.peak_bytes) if wire.HasField("peak_bytes") else None,
    )


def _word(field: str, text: str) -> str:
    if len(text) > 64 or not text.isprintable():
        raise WireError(f"{field}: not a short, printable name")
    return text
