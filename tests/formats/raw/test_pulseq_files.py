"""Finding a scan's .seq file, refusing a wrong one, and doing without."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.cli import refusal
from support.phantoms import centred_fft, coordinates, phantom
from support.shared import shared_file
from support.tiny_sequence import SEQUENCE, SIGNATURE
from support.twix_files import block, measurement, write_twix

from ghsn_cli import InputError, read_scan, reconstruct
from ghsn_cli.formats.raw.pulseq.finding import find_sequence
from ghsn_cli.formats.raw.pulseq.outline import read_outline
from ghsn_cli.formats.raw.pulseq.reading import read_sequence
from ghsn_cli.formats.request import ReadRequest

PULSEQ = {"tSequenceFileName": '"pulseq"'}
OTHER = SEQUENCE.replace(SIGNATURE, "f" * 32)


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scan_of(lines, **protocol):
    readouts = [block(line[None], line=at) for at, line in enumerate(lines)]
    return write_twix(Path("a.dat"), measurement(PULSEQ | protocol, readouts))


def test_k_is_the_gradients_integral():
    Path("a.seq").write_text(SEQUENCE)
    found = read_sequence(read_outline(Path("a.seq")), "a.seq")
    first = 5000 * (50e-6 + 100e-6 * (np.arange(8) + 0.5))
    np.testing.assert_allclose(found.k[:, 0], [*first, *first + 5000 * 900e-6], atol=1e-6)
    assert (found.lengths.tolist(), found.labels["LIN"].tolist()) == ([8, 8], [3, 3])


def test_an_oversampled_gradient():
    """A triangle of 40 µs, given at every half of the raster."""
    text = SEQUENCE.replace("minor 4", "minor 5").replace("100000 100 0 0", "5000 0 0 0 0 0 0")
    text = text.replace("[TRAP]\n1 5000 100 800 100 0", "[GRADIENTS]\n1 1e6 0 0 1 -1 0")
    shape = "\n".join(["7", "0.25", "0.5", "0.75", "1", "0.75", "0.5", "0.25"])
    Path("a.seq").write_text(text.replace("samples 2\n1\n1", f"samples {shape}"))
    rising = (2.5 + 5 * np.arange(4)) ** 2 / 40
    found = read_sequence(read_outline(Path("a.seq")), "a.seq")
    np.testing.assert_allclose(found.k[:8, 0], [*rising, *20 - rising[::-1]], atol=1e-6)


@pytest.mark.parametrize(("minor", "last_column"), [(2, ""), (3, " 0")])
def test_old_formats_whose_shapes_are_always_compressed(minor, last_column):
    """The steps of the shape give 0.1, 0.3, 0.6 and 0.2, each for 10 µs."""
    Path("a.seq").write_text(
        f"[VERSION]\nmajor 1\nminor {minor}\nrevision 1\n\n[BLOCKS]\n"
        f"1 0 1 0 0 0 0{last_column}\n2 1 0 1 0 0 0{last_column}\n3 0 0 0 0 0 1{last_column}\n\n"
        "[RF]\n1 500 1 2 0 0 0\n\n[GRADIENTS]\n1 1e6 3 0\n\n[ADC]\n1 2 10000 0 0 0\n\n"
        "[DELAYS]\n1 3000\n\n[SHAPES]\n\nshape_id 1\nnum_samples 100\n1\n0\n0\n97\n\n"
        "shape_id 2\nnum_samples 100\n0\n0\n98\n\nshape_id 3\nnum_samples 4\n0.1\n0.2\n0.3\n-0.4\n"
    )
    found = read_sequence(read_outline(Path("a.seq")), "a.seq")
    assert found.k[:, 0] == pytest.approx(11.25)  # 12, less the ramps in the outer half steps
    assert found.times - found.excitations == pytest.approx([3055e-6, 3065e-6])


def test_it_is_found_by_signature_and_then_by_name():
    request = ReadRequest(scan_of(np.ones((2, 8))))
    Path("a.seq").write_text(OTHER)
    Path("b.seq").write_text(SEQUENCE)
    assert find_sequence(request, SIGNATURE).name == "b.seq"
    assert find_sequence(request).name == "a.seq"
    Path("a.seq").unlink()
    assert find_sequence(request, "SP", r"C:\seq\b.seq").name == "b.seq"
    assert find_sequence(request, "e" * 32, "b.seq") is None
    Path("c.seq").write_text(SEQUENCE.replace("5000", "4000"))
    with pytest.raises(InputError, match=r"b\.seq and c\.seq differ"):
        find_sequence(request, SIGNATURE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SEQUENCE[: SEQUENCE.index("[ADC]")], "truncated"),
        (SEQUENCE.replace("1 8 100000", "1 9 100000"), "18 samples in 2 readouts"),
        (SEQUENCE.replace("num_samples 2", "num_samples 9999999999"), "too long"),
        (SEQUENCE.replace("5000 100", "5000 1e12"), "ramps"),
        (SEQUENCE.replace("\n1 1 1 0", "\n1 1 1 1"), "never ends"),
        (SEQUENCE.replace("major 1", "major x"), "pypulseq"),
        (SEQUENCE.replace("[BLOCKS]", "RequiredExtensions WARP\n[BLOCKS]"), "extension 'WARP'"),
        (SEQUENCE.replace("[SHAPES]", "extension ROTATIONS 2\n1 0 0 0 0\n[SHAPES]"), "quaternion"),
        (SEQUENCE.replace("3 LIN", "3"), "lacks its name"),
        ("hello", "not a Pulseq sequence"),
    ],
    ids=range(10),
)
def test_a_wrong_one_is_refused_by_name(text, cause):
    Path("b.seq").write_text(text)
    said = refusal("reconstruct", scan_of(np.ones((2, 8))), "--sequence", "b.seq")
    assert "b.seq" in said
    assert cause in said


def test_a_huge_one_and_another_signature_are_refused():
    with Path("huge.seq").open("wb") as file:
        file.truncate(1 << 30)
    assert "too large" in refusal("reconstruct", scan_of(np.ones((2, 8))), "--sequence", "huge.seq")
    Path("a.seq").write_text(OTHER)
    scan = scan_of(np.ones((2, 8)), tSequenceVariant=f'"{SIGNATURE}"')
    assert "a.seq lacks the signature" in refusal("reconstruct", scan, "--sequence", "a.seq")
    assert "a.seq beside it lacks" in refusal("reconstruct", scan)


Y, X = coordinates((48, 48))
LINES = centred_fft(np.roll(phantom((48, 48)), 5, 1) * np.exp(1j * Y))
ORDERS = {
    "centric": LINES[np.argsort(abs(np.arange(48) - 24), kind="stable")],
    "segmented": LINES.reshape(3, 16, 48).swapaxes(0, 1).reshape(48, 48),
    "echo planar": np.where(np.arange(48)[:, None] % 2, LINES[:, ::-1], LINES),
    "two echoes": np.stack([LINES[12:36], 0.3 * LINES[12:36]], 1).reshape(48, 48),
    "two slices": np.concatenate([LINES, LINES]),
}


def test_without_it_plain_lines_get_no_warning():
    assert reconstruct(scan_of(LINES), method="zero-filled").warnings == ()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (np.random.default_rng(0).normal(size=(48, 96)).view(complex), "little but noise"),
        (np.tile(LINES[24], (48, 1)), "radial"),
    ],
)
def test_without_it_level_lines_are_named_and_can_be_confirmed(lines, words):
    with pytest.raises(InputError, match=f"{words}.*axes"):
        reconstruct(scan_of(lines), method="zero-filled")
    assert read_scan("a.dat", axes="coil,y,x").kspace.shape[-2:] == (48, 48)


@pytest.mark.parametrize("order", ORDERS)
def test_without_it_other_orders_ask_for_it(order):
    warnings = reconstruct(scan_of(ORDERS[order]), method="zero-filled").warnings
    assert any("Give its .seq file" in each for each in warnings)


@pytest.mark.parametrize(
    "name", ["bipolar-3-echoes", "epi", "epi-no-phase-encoding", "radial", "segmented"]
)
def test_without_it_no_real_scan_is_silently_wrong(name):
    shutil.copy(shared_file(f"pulseq/{name}.dat"), "a.dat")
    try:
        said = " ".join(reconstruct("a.dat", method="zero-filled").warnings)
    except InputError as error:
        said = str(error)
    assert ".seq file" in said


@pytest.mark.parametrize("name", ["vb", "ve"])
def test_without_it_real_plain_lines_get_no_warning(name):
    assert (
        reconstruct(shared_file(f"raw/siemens-{name}-pulseq.dat"), method="zero-filled").warnings
        == ()
    )
