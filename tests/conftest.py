import os

import matplotlib
import pytest

import ppnb

matplotlib.use("agg")


def pytest_sessionfinish(session):
    """In CI a skipped test is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A test was skipped, and CI runs them all.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def real():
    """Load an example data set by name, or skip if it is not on disk."""

    def load(name):
        if not ppnb.datasets.on_disk(name):
            pytest.skip(f"The files of {name} are not on disk: run `make data`, or set PPNB_DATA.")
        return getattr(ppnb.datasets, name)()

    return load
