"""A run that is stopped while it writes leaves the earlier outputs whole, and nothing else."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support.batches import QUICK, save_stack
from support.cli import GHSN, refusal, run_ghsn, run_ghsn_process
from support.phantoms import phantom

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")

# The command, which reports and waits once the named file is staged and before it is renamed.
HELD = """
import glob, os, select, signal, sys
from ghsn_cli.commands.main import main

def hold(descriptor):
    if glob.glob(f"out/.ghsn-partial-*/{sys.argv[1]}"):
        os.write(1, b"staged\\n")
        # In short waits, since a signal that comes just before one does not end it.
        while not select.select([0], [], [], 0.05)[0]:
            pass

os.fsync = hold
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
sys.exit(main(sys.argv[2:]))
"""
SOLVE = f"reconstruct {' '.join(map(str, QUICK))} --jobs 2"
EVERY_FORMAT = " ".join(f"-o out/r.{end}" for end in ("h5", "cfl", "dcm", "nii", "png", "tif"))
# Each command, and the output to stop at.
RUNS = {
    "slices": (f"{SOLVE} a.npy {EVERY_FORMAT} -o out/r.npy", "r.npy"),
    "batch": (f"{SOLVE} a.npy b.npy --output-dir out --format dicom", "*.dcm"),
    "simulate": (
        "simulate image.npy -o out/k.h5 -o out/k.cfl --sampling lines --save-mask out/m.png",
        "m.png",
    ),
    "evaluate": ("evaluate image.npy --reference image.npy -o out/t.md -o out/t.csv", "t.csv"),
    "fastmri": (f"{SOLVE} a.npy -o out/r.h5 --format fastmri", "r.h5"),
    "study": ("evaluate --config s.yaml --output-dir out --jobs 2", "s.csv"),
}
STUDY = """
images: image.npy
masks: {sampling: lines, density: 0.5}
noise: 5
methods: [hs, tv]
settings: {weights: 1, iterations: 3}
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    Path("out").mkdir()
    save_stack("a.npy"), save_stack("b.npy", seed=1)
    np.save("image.npy", phantom((20, 24)))
    Path("s.yaml").write_text(STUDY)


def outputs():
    """Each file's identity and content, so that a replacement shows even if it is equal."""
    files = (path for path in Path("out").rglob("*") if path.is_file())
    return {str(path): (path.stat().st_ino, path.read_bytes()) for path in files}


def staged():
    return list(Path("out").glob(".ghsn-partial-*"))


@contextmanager
def held(name, line):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", HELD, name, *line.split()]
    with subprocess.Popen(command, start_new_session=True, **pipes) as child:
        assert child.stdout.readline() == b"staged\n", child.stderr.read()
        yield child


@pytest.mark.parametrize(
    ("run", "name"),
    [
        *(("slices", name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL")),
        ("batch", "SIGINT"),
        ("batch", "SIGKILL"),
        ("simulate", "SIGKILL"),
        ("evaluate", "SIGTERM"),
        ("study", "SIGINT"),
    ],
)
def test_a_signal_while_writing(run, name):
    line, last = RUNS[run]
    run_ghsn(*line.split())
    before = outputs()
    with held(last, line) as child:
        from_terminal = name in ("SIGINT", "SIGHUP")
        (os.killpg if from_terminal else os.kill)(child.pid, getattr(signal, name))
        child.wait(60)
        # The pipes close only when every worker has gone too.
        errors = child.communicate(timeout=60)[1].decode()
    if name == "SIGKILL":
        assert staged() and before.items() < outputs().items()
        run_ghsn_process("simulate", "image.npy", "--sampling", "full", "-o", "out/next.npy")
        Path("out/next.npy").unlink()
    else:
        assert child.returncode == 130
        assert errors.endswith("Error: interrupted.\n") and "Traceback" not in errors
    assert outputs() == before and not staged()


def test_what_a_live_run_has_staged_is_left_alone():
    line, last = RUNS["simulate"]
    with held(last, line) as child:
        run_ghsn("simulate", "image.npy", "--sampling", "full", "-o", "out/other.npy")
        child.communicate(timeout=60)
    assert child.returncode == 0
    assert {path.stem for path in Path("out").iterdir()} == {"k", "m", "other"}


@contextmanager
def room_for(size):
    """No file can grow beyond this, in this process or its workers."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("room", "code"), [(0, 2), (20, 1)], ids=["before", "during"])
def test_a_disk_that_is_full(run, room, code):
    arguments = RUNS[run][0].split()
    run_ghsn(*arguments)
    before = outputs()
    with room_for(room):
        outcome = run_ghsn(*arguments, expect=code)
    assert "cannot write" in outcome.stderr and "unexpected" not in outcome.stderr
    assert outputs() == before and not staged()


def test_a_scan_stays_as_it_was_if_its_trajectory_cannot_be_written():
    pytest.importorskip("finufft")
    line = "simulate image.npy --sampling radial -o out/k.npy --save-trajectory out/t.h5"
    run_ghsn(*line.split())
    before = outputs()
    with room_for(Path("out/k.npy").stat().st_size):
        assert "t.h5: cannot write" in run_ghsn(*line.split(), expect=1).stderr
    assert outputs() == before
    assert "cannot hold a trajectory" in refusal(*line.replace("t.h5", "t.png").split())


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(
    ("ending", "code", "message"),
    [
        ("-o - >/dev/full", 1, "standard output: cannot write"),
        ("-o - >&-", 2, "standard output is closed"),
        ("-o /dev/fd/99", 2, "/dev/fd/99 is closed"),
        ("2>/dev/full >&-", 0, ""),
    ],
)
def test_standard_streams_that_are_full_or_closed(ending, code, message):
    np.save("image.npy", phantom((8, 8)))  # small enough to wait in a buffer
    line = f"{shlex.join(GHSN)} simulate image.npy --sampling full --format npy -o out/k.npy"
    done = subprocess.run(f"{line} {ending}", shell=True, capture_output=True, text=True)
    assert (done.returncode, Path("out/k.npy").exists()) == (code, code == 0)
    assert message in done.stderr and len(done.stderr.splitlines()) == bool(message)
