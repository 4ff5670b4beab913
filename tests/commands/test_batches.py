"""Many scans, and many slices, on this machine's cores."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.batches import AXES, QUICK, results_in, save_stack
from support.cli import refusal, run_ghsn

import ghsn_cli
from ghsn_cli.execution import frame_store
from ghsn_cli.formats import stored_array
from ghsn_cli.formats.reading import read_image

TO_FOLDER = ("--output-dir", "out", "--format", "npy")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def batch(*arguments, **options):
    return run_ghsn("reconstruct", *QUICK, *TO_FOLDER, *arguments, **options).stderr


@pytest.mark.parametrize("jobs", [1, 3])
def test_each_result_is_that_of_its_scan_alone_with_its_own_weights(jobs):
    sources = [save_stack(f"{n}.npy", slices, seed=n) for n, slices in enumerate([4, 1, 2])]
    run_ghsn("reconstruct", *sources, *AXES, *TO_FOLDER, "--jobs", jobs)
    for source in sources:
        alone = ghsn_cli.reconstruct(np.load(source), axes=AXES[1]).image
        np.testing.assert_array_equal(np.load(f"out/{source[0]}-ghs-1.npy"), alone)


def test_one_scan_gives_the_same_file_with_any_number_of_jobs():
    save_stack("a.npy", 5)
    for jobs in (1, 2):
        run_ghsn("reconstruct", "a.npy", *AXES, "-o", f"{jobs}.h5", "--jobs", jobs)
    assert Path("1.h5").read_bytes() == Path("2.h5").read_bytes()


def test_scans_with_one_stem_get_different_names():
    sources = [
        save_stack(name, 1, seed=n) for n, name in enumerate(["p/s.npy", "q/S.npy", "t.npy"])
    ]
    np.savez("t.npz", np.load("p/s.npy"))
    assert "4 of 4" in batch(*sources, "t.npz", "./t.npy")
    results = results_in("out")
    assert set(results) == {f"{stem}-ghs-1.npy" for stem in ("p-s", "q-S", "t-npy", "t-npz")}
    assert results["t-npz-ghs-1.npy"] == results["p-s-ghs-1.npy"] != results["q-S-ghs-1.npy"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a.npy b.npy", "--output-dir"),
        ("a.npy b.npy -o r.h5", "--output-dir"),
        ("a.npy -o r.h5 --output-dir out", "Keep one"),
        ("a.npy --skip-done -o -", "--output-dir"),
        ("a.npy --jobs 0", "--jobs"),
        ("a.npy --output-dir a.npy", "another --output-dir"),
        ("a.npy b.npy --mask - --output-dir out", "only once"),
        ("p/a.npy q/a.npy p-a.npy --output-dir out", "share one result"),
        ("a.npy a-ghs-1.npy --output-dir . --format npy", "a-ghs-1.npy is also an input"),
        ("a.npy -o - --format dicom --axes slice,y,x --bounds 1:2", "several files"),
    ],
)
def test_refusals(arguments, words):
    before = {name: Path(save_stack(name)).read_bytes() for name in ("a.npy", "a-ghs-1.npy")}
    assert words in refusal("reconstruct", *arguments.split())
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_bad_files_do_not_stop_the_rest(jobs):
    kspace = np.load(save_stack("nan.npy"))
    kspace[2, 0, 0] = np.nan
    np.save("nan.npy", kspace)
    Path("empty.npy").touch()
    sources = ["gone.npy", save_stack("a.npy"), "nan.npy", "empty.npy", save_stack("b.npy")]
    *lines, summary = batch(*sources, "--jobs", jobs, expect=2).splitlines()
    assert set(results_in("out")) == {"a-ghs-1.npy", "b-ghs-1.npy"}
    assert summary.startswith("Error: 2 of 5 scans reconstructed, 3 failed: ")
    assert all(name in summary for name in ("gone.npy", "nan.npy", "empty.npy"))
    assert sum(line.startswith("Error: nan.npy, slice 2: ") for line in lines) == 1


def test_a_rerun_skips_only_what_is_up_to_date():
    sources = [save_stack(f"{name}.npy", 1) for name in "abcd"]

    def redone(*options):
        lines = batch(*sources, "--jobs", 1, *options).splitlines()
        return "".join(line[0] for line in lines if "Wrote" in line)

    assert redone() == redone() == "abcd"
    assert redone("--skip-done") == ""
    save_stack("a.npy", 2)
    Path("out/b-ghs-1.npy").unlink()
    Path("out/c-ghs-1.npy").write_text("damaged")
    assert redone("--skip-done") == "abc"
    np.save("mask.npy", np.ones((20, 24)))
    changed = ("--skip-done", "--mask", "mask.npy")
    assert [redone(*changed), redone(*changed)] == ["abcd", ""]
    os.utime("mask.npy", (0, 0))
    assert redone(*changed) == redone(*changed, "--iterations", 6) == "abcd"


def test_a_config_lists_the_scans_and_a_flag_overrides_where_it_writes():
    save_stack("in/a.npy"), save_stack("in/b.npy")
    Path("in/x.yaml").write_text("input: [a.npy, b.npy]\noutput_dir: r\nformat: nifti\njobs: 1\n")
    run_ghsn("reconstruct", "--config", "in/x.yaml", *QUICK)
    assert {path.name for path in Path("in/r").glob("?-*")} == {"a-ghs-1.nii.gz", "b-ghs-1.nii.gz"}
    run_ghsn("reconstruct", "in/a.npy", "--config", "in/x.yaml", *QUICK, "-o", "a.h5")
    with h5py.File("a.h5") as file:
        assert f"input: {Path('in/a.npy').resolve()}\n" in file.attrs["config"]


def test_a_note_on_the_settings_is_not_repeated_for_each_scan():
    assert batch(save_stack("a.npy"), save_stack("b.npy"), "--method", "hs").count("ignored") == 1


def test_a_result_that_waited_on_disk_is_written_alike_in_every_format(monkeypatch):
    np.save("a.npy", np.load(save_stack("a.npy")).transpose(2, 0, 1))
    suffixes = ("h5", "npy", "cfl", "nii", "dcm", "png", "tif")
    for name, limit in (("memory", 10**9), ("disk", 0)):
        monkeypatch.setattr(frame_store, "MOST_BYTES_IN_MEMORY", limit)
        outputs = [f"-o{name}.{suffix}" for suffix in suffixes]
        run_ghsn("reconstruct", "a.npy", *QUICK, "--axes", "x,slice,y", *outputs)
        fastmri = (f"-o{name}.hdf5", "--format", "fastmri")
        run_ghsn("reconstruct", "a.npy", *QUICK, "--axes", "x,slice,y", *fastmri)
    for suffix in (*suffixes, "hdf5"):
        kept, spooled = (read_image(f"{name}.{suffix}").values for name in ("memory", "disk"))
        np.testing.assert_array_equal(spooled, kept)


@pytest.mark.parametrize("suffix", ["h5", "npy", "nii", "dcm", "cfl", "tif", "fastmri"])
def test_the_whole_image_is_never_in_memory(suffix, monkeypatch):
    monkeypatch.setattr(frame_store, "MOST_BYTES_IN_MEMORY", 100_000)
    monkeypatch.setattr(stored_array, "PIECE_BYTES", 100_000)
    options = (*AXES, "--method", "zero-filled", "--jobs", 2, "--format", suffix)
    run_ghsn("reconstruct", save_stack("imports.npy"), *options)
    np.save("a.npy", np.ones((100, 96, 96), np.complex64))
    tracemalloc.start()
    try:
        run_ghsn("reconstruct", "a.npy", *options)
        assert tracemalloc.get_traced_memory()[1] < Path("a.npy").stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_a_single_frame_imports_nothing_for_pools():
    arguments = ["reconstruct", save_stack("a.npy", 1), *AXES, "-o", "r.npy", "--jobs", "4"]
    command = [sys.executable, "-X", "importtime", "-m", "ghsn_cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"multiprocessing", "distributed", "ghsn_cli.system.parallel.processes"}
