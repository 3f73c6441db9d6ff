import os
from collections import namedtuple

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # as the command sets them, before numpy loads
    os.environ[variable] = "1"

import pytest  # noqa: E402

from melmend.cli import main  # noqa: E402

Ran = namedtuple("Ran", "status out err")


@pytest.fixture(scope="session", autouse=True)
def _state_of_shared_fixtures(tmp_path_factory):
    """Keeps fixtures that outlive one test out of the user's state folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def state(tmp_path_factory, monkeypatch):
    """Each test has a state folder of its own, outside its `tmp_path`. Commands that it starts inherit it."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    return folder


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder. It must end with `status`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capfd.readouterr()
        ran = Ran(main([str(argument) for argument in arguments]), *capfd.readouterr())
        assert ran.status == status, ran.err
        return ran

    return run
