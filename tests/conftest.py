import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from ems.cli.main import main
from tests.support import SHARED, missing

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout, which cannot be redistributed."""
    if not SHARED.is_dir():
        missing("the reference data")
    return SHARED


@pytest.fixture
def ems(capsys):
    """Runs the command in this process: `ems("simulate", site, "--json")`."""

    def run(*words):
        code = main([os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in words])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def _private_state(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
