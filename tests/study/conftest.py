import pytest

from tests.study import processes


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The figures of the sweep in ``processes`` when nothing goes wrong."""
    return processes.collect(tmp_path_factory.mktemp("calm") / "run.csv")


@pytest.fixture
def constant_reports(monkeypatch):
    """Call ``progress`` after every piece, so that a test can act in mid-run on any machine."""
    monkeypatch.setattr("rpc_plugin.sampling.runner._REPORT_SECONDS", 0)
