import numba
import pytest

from tests.support.kernel_project import Project, forget


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Kernels of its own, with an empty cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    yield Project(tmp_path / "source", tmp_path / "cache")
    forget()
