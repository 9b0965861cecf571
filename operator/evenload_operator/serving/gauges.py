"""A gauge with one label, made afresh at each scrape. Internal."""

from collections.abc import Mapping

from prometheus_client.core import GaugeMetricFamily


def by_label(name: str, meaning: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"evenload_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
