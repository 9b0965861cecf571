import json

from evenload.cli.sources.releases import release_of
from evenload.scheduling.reports import NodeStatus, RoundReport, Status
from evenload_operator.writing.status import render

ROUND = RoundReport("1-1", 0.5, "consensus", 1, 1, 0.1, 1, 1, 0)


def node(name, share=0.5, agent="ready"):
    return NodeStatus(name, agent, 1e12, share * 1e12, 1e9 / 3, 0, 1 / 3, 8, 2.5e9, "cpufreq", "cgroup")


def test_a_report_on_5000_nodes_fits_a_config_map_and_keeps_those_that_matter():
    nodes = [node(f"{i:0253}") for i in range(4998)] + [node("hot", 0.9), node("mute", agent="silent")]
    text = render(Status(ROUND, nodes, {}, 0), "evenload", "leader", 0)
    report = json.loads(text)
    assert len(text.encode()) < 1 << 20
    assert {"hot", "mute"} <= {entry["name"] for entry in report["nodes"]}
    assert len(report["nodes"]) + report["nodesOmitted"] == 5000


def test_the_status_command_reads_a_report_from_before_the_first_round():
    text = render(Status(None, [node("a")], {"Queued": 1}, 0), "evenload", "leader", 0)
    release = release_of({"metadata": {"namespace": "n", "name": "evenload-status"}, "data": {"status.json": text}})
    assert release.problem is None
    assert release.report["level"] is None
