from pathlib import Path

import pytest

from tests.cluster.control_plane import ControlPlane

# With `--numprocesses=4 --dist=loadgroup`, each lane runs in a process of its own, with its own control planes. The
# lanes are fixed so that a test always follows the same others. A file is in the first lane that matches its path.
LANES = {
    "restarts": [f"operator/test_{name}.py" for name in ("agents", "credentials", "intake", "leadership", "restore")],
    "operator": ["operator/"],
    "rivals": ["test_chaos.py", "test_oracle.py", "test_races.py"],
    "clients": [""],
}


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the marks
def pytest_collection_modifyitems(config, items):
    if not config.pluginmanager.hasplugin("xdist"):
        return
    folder = Path(__file__).parent
    for item in items:
        if item.path.is_relative_to(folder):
            path = item.path.relative_to(folder).as_posix()
            lane = next(name for name, starts in LANES.items() if path.startswith(tuple(starts)))
            item.add_marker(pytest.mark.xdist_group(lane))


@pytest.fixture(scope="session")
def plane():
    """One control plane for all tests. A test that uses it deletes the nodes and pods that it made."""
    with ControlPlane() as control_plane:
        yield control_plane
