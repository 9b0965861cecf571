"""The agent's Prometheus metrics, read from its state at each scrape. A missing reading is an absent series."""

from collections import deque
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from evenload.agent.sampler import Sampler
from evenload.agent.server import REFUSALS, Agent
from evenload.load.meter import FixedMeter

_SMOOTHED_SAMPLES = 5


class AgentCollector(Collector):
    def __init__(self, agent: Agent, meter: Sampler | FixedMeter) -> None:
        self._agent = agent
        self._meter = meter
        self._recent: deque[float] = deque(maxlen=_SMOOTHED_SAMPLES)
        self._used_cores: float | None = None

    def note_sample(self) -> None:
        """Call after each sample. One second of use is too jumpy to stand for a whole scrape interval."""
        if (used := self._meter.used_cores) is None:
            self._recent.clear()
        else:
            self._recent.append(used)
        self._used_cores = sum(self._recent) / len(self._recent) if self._recent else None

    def collect(self) -> Iterator[Metric]:
        tally, meter = self._agent.tally, self._meter
        used, terms = self._used_cores, tally.terms
        hz, hz_source = terms.clock(meter.hz, meter.hz_source) if terms else (meter.hz, meter.hz_source)
        yield self._gauge("cpu_used_cores", "Cores in use on the node over the last five seconds.", used)
        yield self._gauge("cpu_allocatable_cores", "The node's allocatable cores.", terms.cores if terms else None)
        yield self._gauge(
            "cpu_utilization_ratio",
            "Measured use over allocatable.",
            used / terms.cores if terms and used is not None else None,
        )
        yield self._gauge("clock_hertz", "The clock rate of one core, and where it came from.", hz, source=hz_source)
        yield self._gauge("probe_info", "Where the CPU use comes from.", 1, source=meter.load_source)
        yield self._gauge("level_ratio", "The level of the last round that this agent decided.", tally.level)
        rounds = {"decided": tally.decided, "abandoned": tally.abandoned}
        yield self._counter("rounds", "Rounds that the agent took part in.", "outcome", rounds)
        messages = {"sent": tally.sent, "received": tally.received}
        yield self._counter("messages", "Messages to and from peers.", "direction", messages)
        refusals = {cause: tally.refused[cause] for cause in REFUSALS}
        yield self._counter("refused", "Calls that the agent refused.", "cause", refusals)

    def _gauge(self, name: str, description: str, value: float | None, **labels: str) -> Metric:
        gauge = GaugeMetricFamily(f"evenload_agent_{name}", description, labels=["node", *labels])
        if value is not None:
            gauge.add_metric([self._agent.node, *labels.values()], value)
        return gauge

    def _counter(self, name: str, description: str, label: str, counts: dict[str, int]) -> Metric:
        counter = CounterMetricFamily(f"evenload_agent_{name}", description, labels=["node", label])
        for value, count in counts.items():
            counter.add_metric([self._agent.node, value], count)
        return counter
