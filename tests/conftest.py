import os
import shutil
from collections import namedtuple
from importlib.util import find_spec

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


@pytest.fixture(scope="session", autouse=True)
def _ffmpeg_where_the_system_has_none(tmp_path_factory):
    """Puts the ffmpeg of the package imageio-ffmpeg on the PATH. CI must have the system's."""
    with pytest.MonkeyPatch.context() as patch:
        if not shutil.which("ffmpeg") and not os.environ.get("CI") and find_spec("imageio_ffmpeg"):
            folder = tmp_path_factory.mktemp("programs")
            _link_packaged_ffmpeg(folder)
            patch.setenv("PATH", str(folder), prepend=os.pathsep)
        yield


def _link_packaged_ffmpeg(folder):
    from imageio_ffmpeg import get_ffmpeg_exe

    try:
        program = get_ffmpeg_exe()
    except RuntimeError:  # it has none for this platform, so the tests that need one skip
        return
    if os.name == "nt":  # where a link takes a privilege
        shutil.copy(program, folder / "ffmpeg.exe")
    else:
        (folder / "ffmpeg").symlink_to(program)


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
