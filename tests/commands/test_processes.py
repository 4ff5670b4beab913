"""What shows only in a real process: pipes, terminals, signals and imports."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.cli import GHSN, readme_receiver, run_ghsn, run_ghsn_process

PIPE = subprocess.PIPE


def pipeline(*commands):
    """What the last command prints, with each reading the one before."""
    processes = []
    for command in commands:
        source = processes[-1].stdout if processes else None
        processes.append(subprocess.Popen(command, stdin=source, stdout=PIPE))
        if source:
            source.close()
    printed, _ = processes[-1].communicate()
    assert [process.wait() for process in processes] == [0] * len(commands)
    return printed.decode()


def ghsn(line):
    return [*GHSN, *line.split()]


def test_the_readme_script_receives_the_image():
    printed = pipeline(
        ghsn("simulate sample:brain-axial -o -"),
        ghsn("reconstruct - -o - --format npy"),
        [sys.executable, "-c", readme_receiver()],
    )
    assert "(256, 256)" in printed


def test_a_pipe_carries_the_same_image_as_a_file_and_no_bar(folder):
    run_ghsn("reconstruct", "scan.h5", "-o", "file.npy")
    scan = Path("scan.h5").read_bytes()
    outcome = run_ghsn_process("reconstruct", "-", "-o", "-", "--format", "npy", stdin=scan)
    np.testing.assert_array_equal(np.load(io.BytesIO(outcome.stdout_bytes)), np.load("file.npy"))
    assert len(outcome.stderr.splitlines()) == 1


def test_a_result_is_piped_into_evaluate(folder):
    printed = pipeline(
        ghsn("reconstruct scan.h5 -o -"), ghsn("evaluate - --reference scan.h5 --format json")
    )
    assert json.loads(printed)[0]["nrmse"] < 0.1


def test_a_closed_pipe_ends_it_without_a_traceback(folder):
    with subprocess.Popen(ghsn("reconstruct scan.h5 -o -"), stdout=PIPE, stderr=PIPE) as process:
        process.stdout.close()
        assert len(process.stderr.read().splitlines()) <= 1
    assert process.returncode == 1


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_bar_and_an_interrupt_keeps_the_old_output(folder):
    import pty
    import select

    Path("old.h5").write_text("an earlier result")
    screen, terminal = pty.openpty()
    endless = ghsn("reconstruct scan.h5 -o old.h5 --iterations 9999999 --tolerance 0")
    with subprocess.Popen(endless, stderr=terminal) as process:
        try:
            shown = b""
            while b"solving   0%" not in shown:
                assert select.select([screen], [], [], 30)[0], shown
                shown += os.read(screen, 4096)
        finally:
            process.send_signal(signal.SIGTERM)
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 130
    assert Path("old.h5").read_text() == "an earlier result"


@pytest.mark.parametrize("command", ["", "simulate", "reconstruct", "restore", "evaluate"])
def test_help_has_examples_and_imports_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *ghsn(f"{command} --help")[1:]],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "yaml", "tqdm", "h5py", "imageio"}
    assert "Examples:" in done.stdout
