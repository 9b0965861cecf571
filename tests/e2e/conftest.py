import pytest

from tests.cluster.clusters import choose_cluster


@pytest.fixture(scope="session")
def cluster():
    with choose_cluster() as cluster:
        cluster.load_evenload()
        yield cluster


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """The cluster is gone by the time a failure is read, so its state goes into the report."""
    report = yield
    cluster = getattr(item, "funcargs", {}).get("cluster")
    if report.failed and cluster and report.when != "teardown":
        for command in (
            "get pods --all-namespaces --output=wide",
            "get events --all-namespaces --field-selector=type=Warning,reason!=MissingClusterDNS",
            "logs --namespace=evenload --selector=app.kubernetes.io/name=evenload --prefix --tail=40",
        ):
            try:
                text = cluster.kubectl(*command.split())
            except RuntimeError as error:
                text = str(error)
            report.sections.append((f"kubectl {command}", text))
    return report
