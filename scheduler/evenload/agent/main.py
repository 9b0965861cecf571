"""`evenload-agent`: measures one node's load and agrees on the level with its peers."""

import argparse
import asyncio
import contextlib
import logging
import signal
import socket
import sys
from collections.abc import Sequence
from pathlib import Path

import prometheus_client

from evenload import __version__, flags, logs
from evenload.agent.metrics import AgentCollector
from evenload.agent.probes import PROBE_CHOICES, ProbeError
from evenload.agent.sampler import Sampler
from evenload.agent.server import Agent
from evenload.load.meter import FixedMeter
from evenload.wire.certificate_expiry import CertificateExpiry
from evenload.wire.tls import TlsFiles

log = logging.getLogger(__name__)

_SAMPLE_SECONDS = 1.0
_FIRST_SAMPLE_SECONDS = 0.25  # a reading takes two samples, and the agent is of no use until it has one


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evenload-agent", description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add, amount = parser.add_argument, flags.within(float, 0, 10**12)
    add("--version", action="version", version=f"evenload-agent {__version__}")
    add("--node-name", required=True, help="the Node that this agent runs on")
    add("--listen", default="[::]:7400", help="for the operator and the peers")
    add("--health-port", type=flags.port, default=7401, help="plain gRPC health checks; 0 for none")
    add("--metrics-port", type=flags.port, default=9400, help="/metrics; 0 for none")
    add("--bind-address", help="of the health and metrics ports; all addresses if not given")
    add("--probe", choices=PROBE_CHOICES, default="auto", help="where to read CPU use")
    add("--cgroup-root", type=Path, default=Path("/host/cgroup"), help="the node's /sys/fs/cgroup")
    add("--proc-root", type=Path, default=Path("/proc"), help="where to find stat and cpuinfo")
    add("--sys-root", type=Path, default=Path("/sys"), help="where to find cpufreq")
    add("--fixed-load", type=amount, metavar="CORES", help="report this much other load, and measure nothing")
    add("--fixed-hz", type=amount, metavar="HZ", help="the clock rate to report with --fixed-load")
    add("--tls-dir", type=Path, help="holds tls.crt, tls.key and ca.crt; plain text if not given")
    flags.add_logging_flags(parser)
    return parser


async def _run(args: argparse.Namespace) -> None:
    stopping = asyncio.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(signal_number, stopping.set)
    meter: Sampler | FixedMeter
    if args.fixed_load is None:
        meter = Sampler(args.cgroup_root, args.proc_root, args.sys_root, args.probe)
        await asyncio.sleep(_FIRST_SAMPLE_SECONDS)
        meter.sample()
    else:
        meter = FixedMeter(args.fixed_hz or None, args.fixed_load)
    agent = Agent(args.node_name, meter, TlsFiles(args.tls_dir) if args.tls_dir else None)
    host = args.bind_address or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    collector = AgentCollector(agent, meter)
    try:
        port = await agent.start(args.listen)
        if args.metrics_port:
            prometheus_client.REGISTRY.register(collector)
            if args.tls_dir:
                prometheus_client.REGISTRY.register(CertificateExpiry(args.tls_dir))
            prometheus_client.start_http_server(args.metrics_port, host)
        if args.health_port:
            await agent.serve_health(f"[{host}]:{args.health_port}" if ":" in host else f"{host}:{args.health_port}")
        log.info("node %s: port %d, load from %s, clock from %s", agent.node, port, meter.load_source, meter.hz_source)
        while not stopping.is_set():
            collector.note_sample()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), _SAMPLE_SECONDS)
            if isinstance(meter, Sampler):
                meter.sample()
    finally:
        await agent.stop()


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    logs.configure(args.log_level, args.log_format)
    try:
        asyncio.run(_run(args))
    except (OSError, ProbeError) as error:
        log.error("cannot start: %s", error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
