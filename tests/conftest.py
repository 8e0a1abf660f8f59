import os

import matplotlib
import pytest

matplotlib.use("agg")


def pytest_sessionfinish(session):
    """In CI a skipped test is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A test was skipped, and CI runs them all.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
