"""How many nodes should have an agent, by the DaemonSet's own count. Fargate or Windows nodes should not. Internal."""

import asyncio
import logging
from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from evenload_operator.client.api import Api, ApiError
from evenload_operator.client.credentials import Credentials

log = logging.getLogger(__name__)

POLL_SECONDS = 20.0


class AgentsWanted(Collector):
    """The metric is absent while there is no DaemonSet to ask, and then every node is taken to need an agent."""

    def __init__(self, credentials: Credentials, namespace: str, labels: Mapping[str, str]) -> None:
        self._credentials = credentials
        self._path = f"/apis/apps/v1/namespaces/{namespace}/daemonsets"
        self._query = {"labelSelector": ",".join(f"{key}={value}" for key, value in labels.items())}
        self._wanted: int | None = None

    async def run(self) -> None:
        api = Api(self._credentials, lambda code: None)  # scheduling needs none of this, so failures are not counted
        warned = False
        try:
            while True:
                try:
                    found = (await api.get(self._path, self._query))["items"] or ()
                    self._wanted = sum(each["status"]["desiredNumberScheduled"] for each in found) or None
                except ApiError as error:
                    if not error.passing and not warned:
                        log.warning("cannot tell which nodes should have an agent: %s", error)
                        warned = True
                await asyncio.sleep(POLL_SECONDS)
        finally:
            await api.close()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        if self._wanted is not None:
            yield GaugeMetricFamily("evenload_agents_wanted", "Nodes that the agents' DaemonSet selects.", self._wanted)
