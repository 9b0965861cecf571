import pytest

from tests.cluster.control_plane import ControlPlane


@pytest.fixture(scope="session")
def plane():
    """One control plane for all tests. A test that uses it deletes the nodes and pods that it made."""
    with ControlPlane() as control_plane:
        yield control_plane
