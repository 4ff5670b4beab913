"""A long run shows its progress, and loses nothing when it is stopped."""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.batches import AXES, QUICK, save_stack
from support.cli import refusal, run_ghsn
from support.phantoms import phantom

from ghsn_cli import InputError, reconstruct, restore, simulate
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.commands import progress as bar
from ghsn_cli.diagnostics import warn
from ghsn_cli.execution import saved_parts, slabs
from ghsn_cli.execution.batch import run_here
from ghsn_cli.execution.tasks import SolveTask
from ghsn_cli.model.request import Request
from ghsn_cli.system.parallel import processes
from ghsn_cli.system.parallel.workers import open_workers
from ghsn_cli.system.progress import report, watching

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="relies on fork")

# The command, killed outright as it starts to solve its fourth slice.
KILLED = """
import itertools, os, signal, sys
from ghsn_cli.commands.main import main
from ghsn_cli.execution import saved_parts, tasks

saved_parts.SHORT_RUN, saved_parts.MOST_TIME = 0, 1
run, count = tasks.SolveTask.run, itertools.count()
tasks.SolveTask.run = lambda task: run(task) if next(count) < 3 else os.kill(0, signal.SIGKILL)
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_stack("a.npy", 5)


@pytest.fixture
def solves(monkeypatch):
    """Runs the command as if it were long, and counts its solves. It is interrupted at `stop`."""
    monkeypatch.setattr(saved_parts, "SHORT_RUN", 0)
    run = SolveTask.run

    def command(*arguments, stop=None):
        tasks = []

        def counted(task):
            if len(tasks) == stop:
                raise KeyboardInterrupt
            tasks.append(task)
            warn("odd", f"odd at {task.data.typical}.")
            return run(task)

        with monkeypatch.context() as patch:
            patch.setattr(SolveTask, "run", counted)
            run_ghsn("reconstruct", *arguments, "--jobs", 1, expect=0 if stop is None else 130)
        return len(tasks)

    return command


@pytest.fixture
def volume(monkeypatch):
    """K-space that is solved in four slabs."""
    monkeypatch.setattr(slabs, "LARGE", 0)
    monkeypatch.setattr(slabs, "THICKNESSES", (8,))
    image = phantom((16, 32)) * np.hanning(18)[1:-1, None, None]
    return simulate(image, axes="z,y,x", coils=3, sampling="full", noise=2).kspace


def parts():
    return sorted(Path().rglob(".ghsn-parts-*/*"))


def contents(name):
    with h5py.File(name) as file:
        found = {key: repr(value) for key, value in file.attrs.items()}
        names = []
        file.visit(names.append)
        arrays = (name for name in names if isinstance(file[name], h5py.Dataset))
        return found | {name: file[name][()].tobytes() for name in arrays}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_killed_run_resumes_to_the_same_image(solves):
    line = ["reconstruct", "a.npy", *AXES, "--jobs", "1", "-o", "r.npy"]
    killed = subprocess.run([sys.executable, "-c", KILLED, *line], start_new_session=True)
    assert (killed.returncode, len(parts())) == (-signal.SIGKILL, 3)
    assert solves(*line[1:], "--skip-done") == 2
    assert solves("a.npy", *AXES, "-o", "whole.npy") == 5
    assert Path("r.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert not list(Path().glob(".ghsn-parts-*"))
    assert solves(*line[1:], "--skip-done") == 0


@pytest.mark.parametrize("place", ["-o a-ghs-1.h5", "--output-dir ."])
def test_a_resumed_result_has_the_same_plans_history_and_warnings(place, solves):
    solves("a.npy", *AXES, "--real", "-o", "whole.h5")
    solves("a.npy", *AXES, "--real", *place.split(), stop=3)
    assert solves("a.npy", *AXES, "--real", *place.split(), "--skip-done") == 2
    assert contents("a-ghs-1.h5") == contents("whole.h5")
    assert "odd at (2,)" in str(contents("a-ghs-1.h5"))


def test_slabs_resume_unless_their_bounds_have_changed(volume, solves, monkeypatch):
    np.save("v.npy", volume)
    line = "v.npy", "--axes", "coil,z,y,x", "-o"
    assert solves(*line, "whole.h5") == 4
    solves(*line, "r.h5", stop=3)
    assert solves(*line, "r.h5", "--skip-done") == 1
    assert contents("r.h5") == contents("whole.h5")
    solves(*line, "other.h5", stop=3)
    monkeypatch.setattr(slabs, "THICKNESSES", (16,))
    assert solves(*line, "other.h5", "--skip-done") == 2


@pytest.mark.parametrize(
    ("axes", "option"), [("slice,time,y,x", "--joint=time"), ("echo,z,y,x", "--plane-by-plane")]
)
def test_series_and_planes_resume(axes, option, solves):
    image = np.array([[phantom((20, 6))] * 4] * 3) * np.arange(1, 5)[:, None, None]
    np.save("s.npy", simulate(image, axes=axes, sampling="full", noise=2).kspace)
    line = "s.npy", "--axes", axes, "--fftshift=none", option, *QUICK[2:], "-o"
    count = solves(*line, "whole.h5")
    solves(*line, "r.h5", stop=2)
    assert solves(*line, "r.h5", "--skip-done") == count - 2
    assert contents("r.h5") == contents("whole.h5")


def test_coil_maps_survive(solves):
    np.save("c.npy", (scan := simulate([phantom((32, 32))] * 3, axes="slice,y,x", coils=3)).kspace)
    line = "c.npy", "--axes", ",".join(scan.axes), "-o", "r.h5", "--save-maps"
    solves(*line, "whole.npy")
    solves(*line, "maps.npy", stop=2)
    assert solves(*line, "maps.npy", "--skip-done") == 1
    np.testing.assert_array_equal(np.load("maps.npy"), np.load("whole.npy"))


def test_damaged_parts_are_solved_again(solves):
    solves("a.npy", *QUICK, "-o", "whole.h5")
    solves("a.npy", *QUICK, "-o", "r.h5", stop=4)
    cut, flipped, pickled, _ = parts()
    cut.write_bytes(cut.read_bytes()[:-30])
    data = bytearray(flipped.read_bytes())
    data[1000] ^= 1
    flipped.write_bytes(data)
    np.savez(pickled, record=np.array([print]))
    assert solves("a.npy", *QUICK, "-o", "r.h5", "--skip-done") == 4
    assert contents("r.h5") == contents("whole.h5")


@pytest.mark.parametrize("change", ["input", "option", "version", "not asked"])
def test_other_parts_are_not_used(change, solves, monkeypatch):
    line = ["a.npy", *QUICK, "-o", "r.h5"]
    solves(*line, stop=3)
    if change == "input":
        os.utime("a.npy", (1, 1))
    if change == "version":
        monkeypatch.setattr("ghsn_cli.formats.result_folder.__version__", "99")
    line += ["--spacing", "1x2"] * (change == "option") + ["--skip-done"] * (change != "not asked")
    assert solves(*line) == 5
    assert not parts()


def test_a_short_run_saves_nothing(solves, monkeypatch):
    monkeypatch.setattr(saved_parts, "SHORT_RUN", 600)
    solves("a.npy", *QUICK, "-o", "r.h5", stop=3)
    assert list(Path().iterdir()) == [Path("a.npy")]


def test_a_run_goes_on_if_its_parts_cannot_be_saved(solves, monkeypatch):
    def full(*arguments, **arrays):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    assert solves("a.npy", *QUICK, "-o", "r.h5") == 5


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_nan_in_the_last_slice_is_found_before_any_solving(jobs, monkeypatch):
    kspace = np.load("a.npy")
    kspace[-1, 0, 0] = np.nan
    np.save("a.npy", kspace)
    monkeypatch.setattr(SolveTask, "run", None)
    assert "slice 4" in refusal("reconstruct", "a.npy", *QUICK, "--jobs", jobs)


def killed_once(number):
    if number == 1 and not Path("killed").exists():
        Path("killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number


@needs_fork
def test_a_killed_workers_task_runs_again():
    with open_workers(2) as workers:
        assert dict(workers.map(killed_once, range(4))) == {n: n for n in range(4)}
    assert Path("killed").exists()


def test_the_image_does_not_depend_on_jobs_in_python(volume):
    stack = np.array([phantom((20, 24))] * 3) + np.random.default_rng(0).normal(0, 5, (3, 20, 24))
    for run in (
        lambda **jobs: reconstruct("a.npy", axes="slice,y,x", **jobs),
        lambda **jobs: reconstruct(volume, axes="coil,z,y,x", **jobs),
        lambda **jobs: restore(stack, axes="slice,y,x", **jobs),
    ):
        np.testing.assert_array_equal(run(jobs=2).image, run().image)
    with pytest.raises(InputError, match="jobs must be"):
        run(jobs=0)


def test_a_volume_reports_each_stage_and_moves_within_its_slabs(volume):
    reports = []
    with watching(lambda *each: reports.append(each)):
        run_here(lambda: nullcontext(scan_from_arrays(volume, "coil,z,y,x")), Request())
    assert {"reading", "calibrating", "planning", "solving", "writing"} == dict(reports).keys()
    shares = [share for stage, share in reports if stage == "solving"]
    assert (shares[0], shares[-1]) == (0, 1)
    assert np.diff(shares).min() >= 0 and np.diff(shares).max() < 0.1


def half_done(_):
    report("solving", 0.5)
    while not Path("heard").exists():
        time.sleep(0.01)


@needs_fork
def test_a_worker_is_heard_before_it_finishes(monkeypatch):
    monkeypatch.setattr(processes, "REPORT_SECONDS", 0.01)
    with open_workers(2) as workers:
        with watching(lambda *each: Path("heard").write_text(repr(each))):
            workers.submit(0, half_done, None)
        workers.collect()
    assert Path("heard").read_text() == "('solving', 0.5)"


def test_the_estimate_is_of_the_present_stage(monkeypatch):
    now = [0]
    monkeypatch.setattr(bar.time, "monotonic", lambda: now[0])
    status = bar.Status()
    for now[0], stage, share in (5, "reading", 0.5), (10, "solving", 0), (40, "solving", 0.25):
        status.update(stage, share)
    now[0] = 45
    assert status.times() == "0:45, 1:25 more solving"
