from tests.e2e.conftest import pytest_runtest_makereport  # noqa: F401
