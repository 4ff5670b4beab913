"""Bad input gets exit code 2 and one line, and leaves every file as it was."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cli import refusal, run_ghsn


@pytest.fixture(autouse=True)
def no_file_changes(folder, truth):
    for name in ("scan.h5", "truth.png"):
        whole = Path(name).read_bytes()
        Path(f"half-{name}").write_bytes(whole[: len(whole) // 2])
    np.save("nan.npy", np.where(truth == truth.max(), np.nan, truth))
    np.save("small.npy", np.eye(5))
    Path("half.npy").write_bytes(Path("nan.npy").read_bytes()[:500])
    shutil.copy("scan.h5", "nan.h5")
    with h5py.File("nan.h5", "r+") as file:
        file["kspace"][16, 20] = np.nan
    with h5py.File("plain.h5", "w") as file:
        file["kspace"] = truth * 1j
    for name in ("old.h5", "old.png", "old.csv"):
        Path(name).write_text("an earlier result")

    def contents():
        return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "x.yaml"}

    before = contents()
    yield
    assert contents() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("gone.h5", ["gone.h5"]),
        ("half-scan.h5", ["half-scan.h5"]),
        ("half.npy", ["half.npy"]),
        ("nan.h5", ["nan.h5", "NaN"]),
        ("nan.npy", ["nan.npy", "NaN"]),
        ("-", ["standard input"]),
        ("", ["no scan"]),
        ("scan.h5 --method ghs1x", ["--method", "Did you mean 'ghs-1'"]),
        ("plain.h5 --key kspce", ["plain.h5", "kspce", "kspace"]),
        ("scan.h5 --alpha-f -1", ["--alpha-f", "negative"]),
        ("scan.h5 --alpha-s nan", ["--alpha-s", "finite"]),
        ("scan.h5 --iteration 5", ["--iterations"]),
        ("scan.h5 --mask small.npy", ["mask", "5x5", "33x40"]),
        ("scan.h5 --config gone.yaml", ["gone.yaml"]),
        ("scan.h5 -o scan.h5", ["scan.h5", "input"]),
        ("scan.h5 --mask truth.png -o truth.png", ["truth.png", "input"]),
        ("- --mask -", ["only once"]),
        # The outputs are checked before the scan is read.
        ("nan.h5 -o new.xyz", ["new.xyz", "npy"]),
        ("nan.h5 -o truth.png/new.h5", ["truth.png/new.h5"]),
    ],
)
def test_reconstruct(arguments, words):
    line = refusal("reconstruct", "-o", "old.h5", "-o", "old.png", *arguments.split())
    assert all(word in line for word in words), line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("alpah_f: 2", "Did you mean 'alpha_f'"),
        ("method: tv3", "Did you mean 'tv"),
        ("alpha_s: -1", "negative"),
        ("alpha_s: 0,5", "comma"),
        ("alpha_s: [1, two]", "number"),
        ("input: scan.h5", "already given on line 1"),
        ("complex: true", "Keep one"),
        ("mask: [a.png, b.png]", "Give one"),
        ("method: 'tv", "not valid YAML"),
        ("\tmethod: tv", "tab"),
    ],
)
def test_a_config_is_refused_with_the_line(text, words):
    Path("x.yaml").write_text(f"input: scan.h5\noutput: old.h5\nreal: true\n{text}\n")
    line = refusal("reconstruct", "--config", "x.yaml")
    assert line.startswith("Error: x.yaml, line 4: ")
    assert words in line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("gone.png", ["gone.png"]),
        ("half-truth.png", ["half-truth.png"]),
        ("nan.npy", ["nan.npy", "NaN"]),
        ("sample:brain", ["brain-axial"]),
        ("truth.png --sampling tps", ["--sampling", "'tsp'"]),
        ("truth.png --density 18", ["--density", "0.18"]),
        ("truth.png --noise -1", ["--noise", "negative"]),
        ("truth.png --mask small.npy", ["mask", "5x5", "33x40"]),
        ("truth.png --save-mask truth.png", ["truth.png", "input"]),
    ],
)
def test_simulate(arguments, words):
    line = refusal("simulate", "-o", "old.h5", *arguments.split())
    assert all(word in line for word in words), line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("truth.png", ["--reference"]),
        ("truth.png gone.h5 --reference scan.h5", ["gone.h5"]),
        ("truth.png --reference half-scan.h5", ["half-scan.h5"]),
        ("truth.png nan.npy --reference scan.h5", ["nan.npy", "NaN"]),
        ("small.npy --reference scan.h5", ["small.npy", "5x5", "33x40"]),
        ("truth.png --reference scan.h5 --format jsn", ["'json'"]),
        ("truth.png --reference scan.h5 --figure truth.png", ["truth.png", "input"]),
        ("truth.png --reference scan.h5 --figure new.xyz", ["new.xyz", ".pdf"]),
        ("truth.png --reference scan.h5 -o new.xyz", ["new.xyz", ".csv"]),
    ],
)
def test_evaluate(arguments, words):
    line = refusal("evaluate", "-o", "old.csv", "--figure", "old.png", *arguments.split())
    assert all(word in line for word in words), line


def test_a_misspelt_command():
    assert "Did you mean 'reconstruct'" in refusal("recontruct")


def test_debug_shows_the_traceback():
    assert "Traceback" in run_ghsn("reconstruct", "gone.h5", "--debug", expect=2).stderr
