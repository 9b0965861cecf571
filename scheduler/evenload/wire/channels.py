"""The gRPC method names, and the limits and time-outs of every connection."""

import grpc

from evenload.wire.tls import AGENT_IDENTITY, TlsFiles

SERVICE = "evenload.v1.Agent"
CONTROL = f"/{SERVICE}/Control"
GOSSIP = f"/{SERVICE}/Gossip"
HEALTH = "/grpc.health.v1.Health/Check"

MAX_MESSAGE_BYTES = 1 << 20  # an order that lists about 10,000 pods
MAX_STREAMS = 256
CONNECT_SECONDS = 3
KEEPALIVE_SECONDS = 30  # of silence, before a ping
PING_SECONDS = 10  # for its answer

_SHARED = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 1000 * KEEPALIVE_SECONDS),
    ("grpc.keepalive_timeout_ms", 1000 * PING_SECONDS),
    ("grpc.http2.ping_timeout_ms", 1000 * PING_SECONDS),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.bdp_probe", 0),  # messages are small, so probing for bandwidth only costs wake-ups
    ("grpc.enable_channelz", 0),
]

SERVER_OPTIONS = [
    *_SHARED,
    ("grpc.max_concurrent_streams", MAX_STREAMS),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    ("grpc.so_reuseport", 0),
]

_CHANNEL_OPTIONS = [
    *_SHARED,
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel is a new connection, with no inherited back-off
    ("grpc.min_reconnect_backoff_ms", 1000 * CONNECT_SECONDS),  # despite its name, the time allowed for connecting
]


def open_channel(address: str, tls: TlsFiles | None) -> grpc.aio.Channel:
    """A channel to an agent. Agents are found by pod address, so their certificate names their role, not a host."""
    if tls is None:
        return grpc.aio.insecure_channel(address, _CHANNEL_OPTIONS)
    options = [*_CHANNEL_OPTIONS, ("grpc.ssl_target_name_override", AGENT_IDENTITY)]
    return grpc.aio.secure_channel(address, tls.channel_credentials(), options)
