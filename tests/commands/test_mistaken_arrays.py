"""K-space in place of an image, and arrays that are not laid out as their format has them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cli import run_ghsn
from support.phantoms import centred_fft, coil_maps, coordinates, phantom, relative_error

from ghsn_cli import reconstruct

SHAPE = (48, 40)
IMAGE = phantom(SHAPE) * np.exp(1j * coordinates(SHAPE)[0])
KSPACE = centred_fft(IMAGE)
SPOT = (np.hypot(*coordinates(SHAPE)) < 0.15) * 1j


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        "simulate a.npy -o s.h5 --sampling full",
        "simulate a.npy -o s.h5 --psf gaussian:1",
        "evaluate a.npy --reference b.npy",
        "evaluate b.npy --reference a.npy",
    ],
)
@pytest.mark.parametrize(
    ("values", "is_kspace"),
    [(KSPACE, True), (np.fft.ifftshift(KSPACE), True), (IMAGE, False), (SPOT, False)],
)
def test_kspace_is_not_taken_for_an_image_in_silence(command, values, is_kspace):
    np.save("a.npy", values)
    np.save("b.npy", IMAGE)
    assert ("looks like k-space" in run_ghsn(*command.split()).stderr) == is_kspace


@pytest.mark.parametrize("coils", [None, 4])
def test_fastmri_kspace_with_its_parts_on_a_last_axis(coils):
    images = np.stack([IMAGE, IMAGE / 2, IMAGE[::-1]])
    kspace = centred_fft(images[:, None] * coil_maps(SHAPE, coils) if coils else images)
    with h5py.File("f.h5", "w") as file:
        file["kspace"] = np.stack([kspace.real, kspace.imag], axis=-1).astype("f4")
        file["reconstruction_rss"] = abs(images)
    result = reconstruct("f.h5", method="zero-filled")
    assert relative_error(abs(result.image), abs(images)) < 1e-4


@pytest.mark.parametrize(
    ("axes", "mended"), [("x,y,z", "slice,x,y"), ("z,y,x", "slice,y,x"), ("y,z,x", "slice,y,x")]
)
def test_an_axis_that_is_already_image_space_is_named(axes, mended):
    """The object tapers to nothing, so its planes' peaks are as uneven as in k-space."""
    volume = np.hanning(16)[:, None, None] * IMAGE
    np.save("k.npy", centred_fft(volume))
    np.save("sound.npy", centred_fft(volume, 3))
    options = "-o", "out.npy", "--method", "zero-filled", "--axes"
    assert f"--axes {mended}" in run_ghsn("reconstruct", "k.npy", *options, axes).stderr
    assert "Warning" not in run_ghsn("reconstruct", "k.npy", *options, mended).stderr
    assert relative_error(np.load("out.npy"), volume) < 1e-4
    assert "Warning" not in run_ghsn("reconstruct", "sound.npy", *options, axes).stderr


def write_cfl(stem, values, sizes):
    values.astype("<c8").T.tofile(f"{stem}.cfl")
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")


@pytest.mark.parametrize(
    ("sizes", "axes"),
    [((1, 48, 40, 4), ()), ((48, 1, 40, 4), ()), ((48, 40, 2, 4), ("--axes", "y,x,slice,coil"))],
)
def test_saved_maps_lie_on_the_kspaces_bart_dimensions(sizes, axes):
    kspace = np.moveaxis(centred_fft(IMAGE * coil_maps(SHAPE, 4)), 0, -1)
    slices = 2 if axes else 1
    write_cfl("k", np.stack([kspace] * slices, axis=2), sizes)
    line = "reconstruct", "k.cfl", *axes, "--alpha-f", 0.01, "--alpha-s", 0.01, "--iterations", 3
    line = *line, "--jobs", 1
    run_ghsn(*line, "-o", "first.npy", "--save-maps", "m.cfl")
    assert np.loadtxt("m.hdr").tolist() == [*sizes, *[1] * 12]
    # Earlier releases put y and x in dimensions 0 and 1, and slices in 13.
    maps = np.fromfile("m.cfl", "<c8").reshape(4, slices, 40, 48).T.swapaxes(2, 3)
    write_cfl("old", maps, (48, 40, 1, 4, *[1] * 9, slices))
    for name in ("m.cfl", "old.cfl"):
        run_ghsn(*line, "-o", "again.npy", "--maps", name)
        assert relative_error(np.load("again.npy"), np.load("first.npy")) < 0.02
