import pytest

from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import Deployment
from tests.cluster.fault_proxy import FaultProxy
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS, PODS, Scene


@pytest.fixture(scope="session")
def evenload():
    """Three nodes with agents and no operator, on a control plane of their own, since some tests restart it."""
    with ControlPlane() as plane, Deployment(plane) as deployment:
        deployment.add_nodes(LOADS)
        yield deployment


@pytest.fixture(scope="session")
def proxy(evenload):
    with FaultProxy(evenload.plane) as fault_proxy:
        yield fault_proxy


@pytest.fixture
def scene(evenload, proxy):
    proxy.requests.clear()
    scene = Scene(evenload, proxy)
    with scene.cleanup:
        yield scene
        proxy.heal()
        evenload.client.delete(PODS)


@pytest.fixture(scope="module")
def running_operator(evenload, proxy, request):
    """One leader for a module, behind the proxy, with the module's FLAGS."""
    operator = evenload.start_operator(*getattr(request.module, "FLAGS", ()), server=proxy.url)
    operator.await_leading(len(LOADS))
    # Taking over ends with a list, which no test should take for its own.
    operator.process.wait_until(lambda: "scheduling pods" in operator.process.output(), "it to catch up")
    yield operator
    assert operator.process.stop() == 0


@pytest.fixture
def operator(running_operator, scene):
    """After each test, it must be alive, have met no bug and no missing right, and hold no pod or reservation."""
    operator = running_operator
    start = len(operator.process.output())
    yield operator
    log = operator.process.output()[start:]
    print(log)
    scene.proxy.heal()
    scene.client.delete(PODS)
    wait_for(lambda: operator.metric("evenload_pending_pods") == 0, "the queue to empty")
    wait_for(lambda: operator.metric("evenload_reservations") == 0, "the reservations to end")
    assert "forbidden" not in log or scene.restarted  # a starting server forbids all until it has read its roles
    assert "ERROR evenload" not in log


@pytest.fixture
def start(evenload, scene):
    """Starts operators that end with the test."""

    def start_operator(*flags, **connection):
        operator = evenload.start_operator(*flags, **connection)
        scene.cleanup.callback(lambda: print(operator.process.output()))
        scene.cleanup.callback(operator.process.stop)
        return operator

    return start_operator
