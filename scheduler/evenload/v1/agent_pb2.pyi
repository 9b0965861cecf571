from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Command(_message.Message):
    __slots__ = ("hello", "order", "progress", "reach", "term")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    TERM_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    order: Order
    progress: ProgressQuery
    reach: Reach
    term: int
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., order: _Optional[_Union[Order, _Mapping]] = ..., progress: _Optional[_Union[ProgressQuery, _Mapping]] = ..., reach: _Optional[_Union[Reach, _Mapping]] = ..., term: _Optional[int] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("welcome", "answer", "progress", "reached")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    ANSWER_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    REACHED_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    answer: Answer
    progress: Progress
    reached: Reach
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., answer: _Optional[_Union[Answer, _Mapping]] = ..., progress: _Optional[_Union[Progress, _Mapping]] = ..., reached: _Optional[_Union[Reach, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("version",)
    VERSION_FIELD_NUMBER: _ClassVar[int]
    version: int
    def __init__(self, version: _Optional[int] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("version", "node", "hz", "compact")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    HZ_FIELD_NUMBER: _ClassVar[int]
    COMPACT_FIELD_NUMBER: _ClassVar[int]
    version: int
    node: str
    hz: float
    compact: bool
    def __init__(self, version: _Optional[int] = ..., node: _Optional[str] = ..., hz: _Optional[float] = ..., compact: _Optional[bool] = ...) -> None: ...

class Order(_message.Message):
    __slots__ = ("round", "member", "diameter", "senders", "receivers", "epsilon", "hint", "share", "promised", "relay", "terms", "pods", "compact", "survey", "guests", "is_guest")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    DIAMETER_FIELD_NUMBER: _ClassVar[int]
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    RECEIVERS_FIELD_NUMBER: _ClassVar[int]
    EPSILON_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    PROMISED_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    PODS_FIELD_NUMBER: _ClassVar[int]
    COMPACT_FIELD_NUMBER: _ClassVar[int]
    SURVEY_FIELD_NUMBER: _ClassVar[int]
    GUESTS_FIELD_NUMBER: _ClassVar[int]
    IS_GUEST_FIELD_NUMBER: _ClassVar[int]
    round: str
    member: int
    diameter: int
    senders: _containers.RepeatedScalarFieldContainer[int]
    receivers: _containers.RepeatedCompositeFieldContainer[Receiver]
    epsilon: float
    hint: float
    share: float
    promised: float
    relay: bool
    terms: Terms
    pods: PodChanges
    compact: bool
    survey: bool
    guests: _containers.RepeatedScalarFieldContainer[int]
    is_guest: bool
    def __init__(self, round: _Optional[str] = ..., member: _Optional[int] = ..., diameter: _Optional[int] = ..., senders: _Optional[_Iterable[int]] = ..., receivers: _Optional[_Iterable[_Union[Receiver, _Mapping]]] = ..., epsilon: _Optional[float] = ..., hint: _Optional[float] = ..., share: _Optional[float] = ..., promised: _Optional[float] = ..., relay: _Optional[bool] = ..., terms: _Optional[_Union[Terms, _Mapping]] = ..., pods: _Optional[_Union[PodChanges, _Mapping]] = ..., compact: _Optional[bool] = ..., survey: _Optional[bool] = ..., guests: _Optional[_Iterable[int]] = ..., is_guest: _Optional[bool] = ...) -> None: ...

class Receiver(_message.Message):
    __slots__ = ("member", "address")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    member: int
    address: str
    def __init__(self, member: _Optional[int] = ..., address: _Optional[str] = ...) -> None: ...

class Terms(_message.Message):
    __slots__ = ("cores", "hz_override", "mean_hz", "horizon", "itemize", "itemize_memory")
    CORES_FIELD_NUMBER: _ClassVar[int]
    HZ_OVERRIDE_FIELD_NUMBER: _ClassVar[int]
    MEAN_HZ_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    ITEMIZE_FIELD_NUMBER: _ClassVar[int]
    ITEMIZE_MEMORY_FIELD_NUMBER: _ClassVar[int]
    cores: float
    hz_override: float
    mean_hz: float
    horizon: float
    itemize: bool
    itemize_memory: bool
    def __init__(self, cores: _Optional[float] = ..., hz_override: _Optional[float] = ..., mean_hz: _Optional[float] = ..., horizon: _Optional[float] = ..., itemize: _Optional[bool] = ..., itemize_memory: _Optional[bool] = ...) -> None: ...

class PodChanges(_message.Message):
    __slots__ = ("added", "removed", "replace")
    ADDED_FIELD_NUMBER: _ClassVar[int]
    REMOVED_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    added: _containers.RepeatedCompositeFieldContainer[PodEntry]
    removed: _containers.RepeatedScalarFieldContainer[str]
    replace: bool
    def __init__(self, added: _Optional[_Iterable[_Union[PodEntry, _Mapping]]] = ..., removed: _Optional[_Iterable[str]] = ..., replace: _Optional[bool] = ...) -> None: ...

class PodEntry(_message.Message):
    __slots__ = ("uid", "cycles", "cores", "running_seconds", "idle_seconds", "priority", "guessed", "teaches", "assured_cores", "teaches_memory")
    UID_FIELD_NUMBER: _ClassVar[int]
    CYCLES_FIELD_NUMBER: _ClassVar[int]
    CORES_FIELD_NUMBER: _ClassVar[int]
    RUNNING_SECONDS_FIELD_NUMBER: _ClassVar[int]
    IDLE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    GUESSED_FIELD_NUMBER: _ClassVar[int]
    TEACHES_FIELD_NUMBER: _ClassVar[int]
    ASSURED_CORES_FIELD_NUMBER: _ClassVar[int]
    TEACHES_MEMORY_FIELD_NUMBER: _ClassVar[int]
    uid: str
    cycles: float
    cores: float
    running_seconds: float
    idle_seconds: float
    priority: int
    guessed: bool
    teaches: bool
    assured_cores: float
    teaches_memory: bool
    def __init__(self, uid: _Optional[str] = ..., cycles: _Optional[float] = ..., cores: _Optional[float] = ..., running_seconds: _Optional[float] = ..., idle_seconds: _Optional[float] = ..., priority: _Optional[int] = ..., guessed: _Optional[bool] = ..., teaches: _Optional[bool] = ..., assured_cores: _Optional[float] = ..., teaches_memory: _Optional[bool] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("round", "level", "budget", "reading", "iterations", "messages", "usage", "balance_level", "balance_budget", "seconds")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    READING_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    USAGE_FIELD_NUMBER: _ClassVar[int]
    BALANCE_LEVEL_FIELD_NUMBER: _ClassVar[int]
    BALANCE_BUDGET_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    round: str
    level: float
    budget: float
    reading: Reading
    iterations: int
    messages: int
    usage: _containers.RepeatedCompositeFieldContainer[Usage]
    balance_level: float
    balance_budget: float
    seconds: float
    def __init__(self, round: _Optional[str] = ..., level: _Optional[float] = ..., budget: _Optional[float] = ..., reading: _Optional[_Union[Reading, _Mapping]] = ..., iterations: _Optional[int] = ..., messages: _Optional[int] = ..., usage: _Optional[_Iterable[_Union[Usage, _Mapping]]] = ..., balance_level: _Optional[float] = ..., balance_budget: _Optional[float] = ..., seconds: _Optional[float] = ...) -> None: ...

class Reading(_message.Message):
    __slots__ = ("hz", "hz_source", "capacity", "load", "used_cores", "load_source", "memory_bytes", "firm_load", "exposed_load", "passing_load", "pod_cores", "measures_pod_memory", "pod_memory")
    HZ_FIELD_NUMBER: _ClassVar[int]
    HZ_SOURCE_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    USED_CORES_FIELD_NUMBER: _ClassVar[int]
    LOAD_SOURCE_FIELD_NUMBER: _ClassVar[int]
    MEMORY_BYTES_FIELD_NUMBER: _ClassVar[int]
    FIRM_LOAD_FIELD_NUMBER: _ClassVar[int]
    EXPOSED_LOAD_FIELD_NUMBER: _ClassVar[int]
    PASSING_LOAD_FIELD_NUMBER: _ClassVar[int]
    POD_CORES_FIELD_NUMBER: _ClassVar[int]
    MEASURES_POD_MEMORY_FIELD_NUMBER: _ClassVar[int]
    POD_MEMORY_FIELD_NUMBER: _ClassVar[int]
    hz: float
    hz_source: str
    capacity: float
    load: float
    used_cores: float
    load_source: str
    memory_bytes: float
    firm_load: _containers.RepeatedCompositeFieldContainer[PriorityLoad]
    exposed_load: _containers.RepeatedCompositeFieldContainer[PriorityLoad]
    passing_load: float
    pod_cores: _containers.RepeatedCompositeFieldContainer[PodCores]
    measures_pod_memory: bool
    pod_memory: _containers.RepeatedCompositeFieldContainer[PodMemory]
    def __init__(self, hz: _Optional[float] = ..., hz_source: _Optional[str] = ..., capacity: _Optional[float] = ..., load: _Optional[float] = ..., used_cores: _Optional[float] = ..., load_source: _Optional[str] = ..., memory_bytes: _Optional[float] = ..., firm_load: _Optional[_Iterable[_Union[PriorityLoad, _Mapping]]] = ..., exposed_load: _Optional[_Iterable[_Union[PriorityLoad, _Mapping]]] = ..., passing_load: _Optional[float] = ..., pod_cores: _Optional[_Iterable[_Union[PodCores, _Mapping]]] = ..., measures_pod_memory: _Optional[bool] = ..., pod_memory: _Optional[_Iterable[_Union[PodMemory, _Mapping]]] = ...) -> None: ...

class PodMemory(_message.Message):
    __slots__ = ("uid", "memory_bytes")
    UID_FIELD_NUMBER: _ClassVar[int]
    MEMORY_BYTES_FIELD_NUMBER: _ClassVar[int]
    uid: str
    memory_bytes: float
    def __init__(self, uid: _Optional[str] = ..., memory_bytes: _Optional[float] = ...) -> None: ...

class PodCores(_message.Message):
    __slots__ = ("uid", "cores")
    UID_FIELD_NUMBER: _ClassVar[int]
    CORES_FIELD_NUMBER: _ClassVar[int]
    uid: str
    cores: float
    def __init__(self, uid: _Optional[str] = ..., cores: _Optional[float] = ...) -> None: ...

class PriorityLoad(_message.Message):
    __slots__ = ("priority", "load")
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    priority: int
    load: float
    def __init__(self, priority: _Optional[int] = ..., load: _Optional[float] = ...) -> None: ...

class Usage(_message.Message):
    __slots__ = ("uid", "cycles", "cpu_seconds", "wall_seconds", "cores", "idle_seconds", "running", "peak_bytes")
    UID_FIELD_NUMBER: _ClassVar[int]
    CYCLES_FIELD_NUMBER: _ClassVar[int]
    CPU_SECONDS_FIELD_NUMBER: _ClassVar[int]
    WALL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    CORES_FIELD_NUMBER: _ClassVar[int]
    IDLE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    PEAK_BYTES_FIELD_NUMBER: _ClassVar[int]
    uid: str
    cycles: float
    cpu_seconds: float
    wall_seconds: float
    cores: float
    idle_seconds: float
    running: bool
    peak_bytes: float
    def __init__(self, uid: _Optional[str] = ..., cycles: _Optional[float] = ..., cpu_seconds: _Optional[float] = ..., wall_seconds: _Optional[float] = ..., cores: _Optional[float] = ..., idle_seconds: _Optional[float] = ..., running: _Optional[bool] = ..., peak_bytes: _Optional[float] = ...) -> None: ...

class ProgressQuery(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Progress(_message.Message):
    __slots__ = ("round", "pass_number", "depth", "awaited")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    PASS_NUMBER_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    AWAITED_FIELD_NUMBER: _ClassVar[int]
    round: str
    pass_number: int
    depth: int
    awaited: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, round: _Optional[str] = ..., pass_number: _Optional[int] = ..., depth: _Optional[int] = ..., awaited: _Optional[_Iterable[int]] = ...) -> None: ...

class Reach(_message.Message):
    __slots__ = ("address",)
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    address: str
    def __init__(self, address: _Optional[str] = ...) -> None: ...

class PeerMessage(_message.Message):
    __slots__ = ("version", "round", "sender", "pass_number", "bracket_low", "bracket_high", "depth", "sums", "bounds", "bins", "first_bin", "last_bin", "coolest", "handover")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    PASS_NUMBER_FIELD_NUMBER: _ClassVar[int]
    BRACKET_LOW_FIELD_NUMBER: _ClassVar[int]
    BRACKET_HIGH_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    SUMS_FIELD_NUMBER: _ClassVar[int]
    BOUNDS_FIELD_NUMBER: _ClassVar[int]
    BINS_FIELD_NUMBER: _ClassVar[int]
    FIRST_BIN_FIELD_NUMBER: _ClassVar[int]
    LAST_BIN_FIELD_NUMBER: _ClassVar[int]
    COOLEST_FIELD_NUMBER: _ClassVar[int]
    HANDOVER_FIELD_NUMBER: _ClassVar[int]
    version: int
    round: str
    sender: int
    pass_number: int
    bracket_low: float
    bracket_high: float
    depth: int
    sums: bytes
    bounds: _containers.RepeatedScalarFieldContainer[float]
    bins: bytes
    first_bin: int
    last_bin: int
    coolest: float
    handover: Handover
    def __init__(self, version: _Optional[int] = ..., round: _Optional[str] = ..., sender: _Optional[int] = ..., pass_number: _Optional[int] = ..., bracket_low: _Optional[float] = ..., bracket_high: _Optional[float] = ..., depth: _Optional[int] = ..., sums: _Optional[bytes] = ..., bounds: _Optional[_Iterable[float]] = ..., bins: _Optional[bytes] = ..., first_bin: _Optional[int] = ..., last_bin: _Optional[int] = ..., coolest: _Optional[float] = ..., handover: _Optional[_Union[Handover, _Mapping]] = ...) -> None: ...

class Handover(_message.Message):
    __slots__ = ("share", "load", "capacity")
    SHARE_FIELD_NUMBER: _ClassVar[int]
    LOAD_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_FIELD_NUMBER: _ClassVar[int]
    share: float
    load: float
    capacity: float
    def __init__(self, share: _Optional[float] = ..., load: _Optional[float] = ..., capacity: _Optional[float] = ...) -> None: ...

class GossipEnd(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
