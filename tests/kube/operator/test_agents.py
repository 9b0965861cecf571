"""Finding the agents, and doing without them."""

from evenload import names
from tests.cluster.deployment import NAMESPACE
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS, node_of, on

NO_AGENTS = "--agent-selector=no=such"


def test_rounds_go_on_while_agents_die_freeze_and_are_replaced(scene, start):
    operator = start("--refresh=200ms")
    operator.await_leading(len(LOADS))
    agents = scene.evenload.agents

    def await_agents(**states):
        for state, count in states.items():
            wait_for(lambda s=state, c=count: operator.metric("evenload_agents", state=s) == c, f"{count} {state}")

    agents["b"].freeze()
    scene.cleanup.callback(agents["b"].thaw)
    scene.all_bound(scene.submit_many(6, "frozen", cpu="500m"))
    await_agents(ready=2, silent=1)
    agents["b"].thaw()
    await_agents(ready=3)

    agents["a"].kill()
    scene.all_bound(scene.submit_many(6, "killed", cpu="500m"))
    await_agents(silent=1)
    scene.client.delete(f"/api/v1/namespaces/{NAMESPACE}/pods?fieldSelector=spec.nodeName=a")
    await_agents(missing=1)
    assert node_of(scene.evenload.await_bound([scene.submit("pinned", affinity=on("a"))])[0]) == "a"
    scene.evenload.start_agents({"a": LOADS["a"]})
    await_agents(ready=3)


def test_with_no_agents_the_fallback_places_pods_and_says_so(scene, start):
    operator = start(NO_AGENTS)
    pod = scene.bound(scene.submit("p"), names.FALLBACK)
    scene.event(pod, names.PLACED_BY_FALLBACK)
    assert operator.metric("evenload_pods_bound_total", decided_by=names.FALLBACK) == 1


def test_without_the_fallback_pods_wait_for_an_agent(scene, start):
    start(NO_AGENTS, "--no-fallback")
    pod = scene.submit("p")
    scene.waits(pod, names.WAITING_FOR_AGENTS)
    agents = f"/api/v1/namespaces/{NAMESPACE}/pods"
    path = f"{agents}/{scene.client.items(agents)[0]['metadata']['name']}"
    scene.client.patch(path, {"metadata": {"labels": {"no": "such"}}})
    scene.cleanup.callback(scene.client.patch, path, {"metadata": {"labels": {"no": None}}})
    scene.bound(pod)
