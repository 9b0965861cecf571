"""The chart's own Prometheus, reached through the API server."""

import json
from urllib.parse import urlencode

from tests.cluster.clusters import Cluster


class Prometheus:
    def __init__(self, cluster: Cluster):
        self._cluster = cluster
        (pod,) = cluster.items("pods", "--namespace=evenload", "--selector=app.kubernetes.io/component=prometheus")
        self._root = f"/api/v1/namespaces/evenload/pods/{pod['metadata']['name']}:9090/proxy/api/v1"

    def get(self, endpoint, **query):
        return json.loads(self._cluster.kubectl("get", "--raw", f"{self._root}/{endpoint}?{urlencode(query)}"))["data"]

    def plot(self, query, start, end):
        """Each series' labels and the points that Grafana would draw."""
        result = self.get("query_range", query=query, start=start, end=end, step=5)["result"]
        return [(line["metric"], [float(value) for _, value in line["values"] if value != "NaN"]) for line in result]

    def alerts(self):
        """The state of each alert that is pending or firing."""
        return {alert["labels"]["alertname"]: alert["state"] for alert in self.get("alerts")["alerts"]}
