import pytest

from evenload.placement.node import parse_node
from evenload_operator.serving.metrics import OffLimitsNodes


@pytest.mark.parametrize(
    ("effects", "used", "expected"),
    [
        (
            {"control": "NoSchedule", "dead": "NoExecute", "shy": "PreferNoSchedule", "open": ""},
            [],
            ["control", "dead"],
        ),
        ({"control": "NoSchedule", "dedicated": "NoSchedule", "open": ""}, ["dedicated", "gone"], ["control"]),
        ({"all": "NoSchedule", "tainted": "NoSchedule"}, [], []),
    ],
)
def test_tainted_nodes_are_off_limits_until_a_pod_is_bound_there(effects, used, expected):
    nodes = [
        parse_node({"metadata": {"name": name}, "spec": {"taints": [{"key": "k", "effect": effect}] if effect else []}})
        for name, effect in effects.items()
    ]
    (family,) = OffLimitsNodes(lambda: [*nodes, None], set(used)).collect()
    assert [sample.labels["node"] for sample in family.samples] == expected
