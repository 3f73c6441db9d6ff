"""Nothing is lost: kills, dead workers, full disks, and any number of workers."""

import errno
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from melmend_integration import read_htk
from melmend_integration.htk.parameter_file import HtkWriter
from support import COMMAND, call, module, run, tree, write_wav

# Stalls or dies on the recording of 99 frames, as its environment says.
TRAP = """
import os, time, melmend

class Trap(melmend.Enhancer):
    name = "trap"

    def enhance(self, utterance):
        if len(utterance) == 99 and os.environ.get("TRAP") == "stall":
            time.sleep(600)
        if len(utterance) == 99 and os.environ.get("TRAP") == "die":
            os._exit(1)
        return utterance.log_mel
"""


@pytest.fixture
def corpus(tmp_path):
    sound = call()
    for number in range(12):
        write_wav(tmp_path / f"in/{number:02}.wav", sound[number * 500 :][: 16000 if number == 8 else 20000])
    (tmp_path / "trap.py").write_text(TRAP)
    return ["extract", tmp_path / "in", "--plugin", tmp_path / "trap.py", "--set", "enhancers=[trap]"]


def without_index(folder):
    return {name: content.replace(bytes(folder), b"") for name, content in tree(folder).items()}


@pytest.mark.parametrize(("workers", "kind"), [(1, "htk"), (2, "htk"), (1, "kaldi"), (2, "kaldi")])
def test_a_killed_run_resumes_to_the_same_bytes(cli, corpus, tmp_path, workers, kind):
    cli(*corpus, "--format", kind, "-o", "unbroken")
    command = [*COMMAND, *map(str, [*corpus, "--format", kind, "-o", tmp_path / "out", "-j", workers])]
    process = subprocess.Popen(command, env=os.environ | {"TRAP": "stall"}, start_new_session=True)
    journal = tmp_path / "out/.melmend-done"
    deadline_s = time.monotonic() + 120
    while not (journal.exists() and journal.read_text().count("]") >= 2) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert all(len(read_htk(path).features) for path in tmp_path.glob("out/*.htk"))
    assert not (tmp_path / "out/feats.ark").exists()
    resumed = subprocess.run([*command, "--resume"], capture_output=True, text=True, check=True)
    assert " 0 up to date" not in resumed.stderr and " 0 written" not in resumed.stderr
    assert without_index(tmp_path / "out") == without_index(tmp_path / "unbroken")


@pytest.mark.parametrize("kind", ["htk", "kaldi"])
def test_resume_redoes_only_what_changed(cli, corpus, tmp_path, kind):
    extract = (*corpus, "--format", kind, "-o", "out", "--resume")
    cli(*extract)
    assert "0 written, 12 up to date" in cli(*extract).err
    write_wav(tmp_path / "in/03.wav", call(0.5))
    victim = tmp_path / "out" / ("feats.ark" if kind == "kaldi" else "11.htk")
    victim.write_bytes(victim.read_bytes()[:-1] + b"!")
    assert "2 written, 10 up to date" in cli(*extract).err
    cli(*corpus, "--format", kind, "-o", "fresh")
    assert without_index(tmp_path / "out") == without_index(tmp_path / "fresh")
    assert "12 written" in cli(*extract, "--set", "profile.lifter=0").err


def test_a_dead_worker_or_a_bad_file_costs_only_itself(corpus, tmp_path):
    (tmp_path / "in/bad.wav").write_text("no")
    command = [*COMMAND, *corpus, "-o", tmp_path / "out", "-j", "2"]
    done = subprocess.run(command, env=os.environ | {"TRAP": "die"}, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "08.wav: the worker died" in done.stderr and "Traceback" not in done.stderr
    assert len(list(tmp_path.glob("out/*.htk"))) == 11


def test_a_full_disk_stops_the_run_and_leaves_no_half_file(cli, corpus, tmp_path, monkeypatch):
    replace = Path.replace

    def fills_up(path, target):
        if target.name == "05.htk":
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fills_up)
        assert "05.htk: No space left on device" in cli(*corpus, "-o", "out", status=1).err
    assert sorted(tree(tmp_path / "out")) == [".melmend-done", *(f"0{n}{HtkWriter.suffix}" for n in range(5))]
    assert "7 written, 5 up to date" in cli(*corpus, "-o", "out", "--resume").err


def test_a_dask_cluster_gives_the_same_bytes(cli, corpus, tmp_path):
    module("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += [[*dask, "worker", f"tcp://127.0.0.1:{port}", "--nthreads", "1", "--no-nanny", *local]] * 2
    (tmp_path / "elsewhere").mkdir()
    processes = [
        subprocess.Popen(command, cwd=tmp_path / "elsewhere", stderr=subprocess.DEVNULL) for command in commands
    ]
    try:
        run(
            sys.executable,
            "-c",
            f"import distributed as d; d.Client('127.0.0.1:{port}', timeout=90).wait_for_workers(2, 90)",
        )
        run(
            *COMMAND,
            "extract",
            "in",
            *corpus[2:],
            "-o",
            "cluster",
            "--scheduler",
            f"tcp://127.0.0.1:{port}",
            cwd=tmp_path,
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    cli(*corpus, "-o", "here")
    assert tree(tmp_path / "cluster") == tree(tmp_path / "here")


def test_every_format_holds_the_same_numbers(cli, tmp_path):
    write_wav(tmp_path / "a.wav", call(1))
    for kind in ("htk", "sphinx", "npy"):
        cli("extract", "a.wav", "-o", ".", "--format", kind)
    np.testing.assert_array_equal(read_htk("a.htk").features, np.load("a.npy"))
    np.testing.assert_array_equal(np.fromfile("a.mfc", "<f4")[1:], np.load("a.npy").ravel())


def test_help_loads_nothing_heavy():
    run(
        sys.executable,
        "-c",
        "import sys, melmend.cli as c; c.arguments.build_parser(); assert 'numpy' not in sys.modules",
    )


def test_workers_end_with_a_killed_parent(tmp_path):
    for number in range(4):
        write_wav(tmp_path / f"in/{number}.wav", call(0.3))
    (tmp_path / "stuck.py").write_text(
        "import os, time, melmend\nclass Stuck(melmend.Enhancer):\n    name = 'stuck'\n"
        "    def enhance(self, utterance):\n        print('working', flush=True)\n        time.sleep(600)\n"
    )
    command = [*COMMAND, *"extract in -o out -j 2 -c sphinx --plugin stuck.py --set enhancers=stuck".split()]  # noqa: SIM905
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        parent.kill()
        parent.communicate(timeout=30)  # the pipe stays open for as long as a worker lives


def test_a_task_that_kills_the_last_dask_worker_does_not_hang(cli, corpus, tmp_path, monkeypatch):
    distributed = module("distributed")
    monkeypatch.setattr("melmend.batch.cluster.WITHOUT_WORKERS_S", 3)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0, "silence_logs": 60}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **local) as cluster:
        command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--nthreads", "1", "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen(command, env=os.environ | {"TRAP": "die"}, stderr=subprocess.DEVNULL):
            cluster.wait_for_workers(1, 90)
            assert "no workers" in cli(*corpus, "-o", "out", "--scheduler", cluster.scheduler_address, status=1).err
