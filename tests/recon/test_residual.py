"""What the image leaves unexplained is stored, and warned of with its likely cause."""

import json

import h5py
import numpy as np
import pytest
from support.cli import refusal, run_ghsn
from support.non_cartesian import needs_finufft, spokes, summed_samples
from support.phantoms import (
    centred_fft,
    coil_maps,
    coordinates,
    line_mask,
    phantom,
    random_values,
    relative_error,
)

from ghsn_cli import InputError, reconstruct
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.model.scan import Frame
from ghsn_cli.recon.noise import estimate_noise
from ghsn_cli.recon.preparation import prepare
from ghsn_cli.report.page import report_page

SHAPE = (48, 44)
TRUTH, MAPS = phantom(SHAPE), coil_maps(SHAPE, 8)
QUICK = {"axes": "coil,y,x", "alpha_f": 0.6, "alpha_s": 0.2}
FLAGS = ("--axes", "coil,y,x", "--alpha-f", 0.6, "--alpha-s", 0.2)


def measured(image=TRUTH, maps=MAPS, noise=1.0, seed=0):
    kspace = centred_fft(image * maps)
    return kspace + noise / 2**0.5 * random_values(np.random.default_rng(seed), kspace.shape, "D")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("coils", [4, 8, 16])
@pytest.mark.parametrize("noise", [0.05, 5])
def test_the_noise_estimate_holds_on_clean_undersampled_scans(coils, noise):
    shape = (96, 96)
    mask = np.random.default_rng(0).random(shape) < 0.13
    mask[36:60, 36:60] = True
    kspace = measured(phantom(shape), coil_maps(shape, coils), noise) * mask
    prepared = prepare(Frame(kspace, mask), Setup())
    assert prepared.scale.level_out(estimate_noise(prepared.problem)) == pytest.approx(
        noise, rel=0.25
    )


def test_the_figure_is_that_of_least_squares():
    """Of eight coils' noise, one image can explain an eighth."""
    result = reconstruct(measured(), maps=MAPS, **QUICK)
    assert result.residual_to_noise == pytest.approx((7 / 8) ** 0.5, rel=0.1)
    assert not result.warnings


def spiked():
    kspace = measured()
    kspace[:, [5, 37]] += 150 * random_values(np.random.default_rng(1), (8, 2, SHAPE[1]), "D")
    return kspace, {}


def one_odd_coil():
    kspace = measured()
    kspace[5] *= -1
    return kspace, {"maps": MAPS}


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda: (measured(), {"maps": MAPS * (coordinates(SHAPE)[0] < 0.5)}), "outside the coil"),
        (spiked, "a few readouts, as after spikes or motion: y = 5, 37, counting"),
        (one_odd_coil, "coil 5"),
        (lambda: (measured(), {"maps": MAPS.conj()}), "maps do not fit"),
        (lambda: (measured(), {"maps": MAPS[:, ::-1, ::-1]}), "maps do not fit"),
        (lambda: (measured(TRUTH * 1j**0.7), {"maps": MAPS, "real": True}), "real=False"),
    ],
)
def test_the_cause_is_named(spoilt, cause):
    kspace, options = spoilt()
    (warning,) = reconstruct(kspace, **QUICK, **options).warnings
    assert cause in warning
    with pytest.raises(InputError, match=cause):
        reconstruct(kspace, strict=True, **QUICK, **options)


def test_bad_lines_are_named_with_their_slice_and_can_be_dropped():
    kspace, options = np.stack([measured(), spiked()[0]]), QUICK | {"axes": "slice,coil,y,x"}
    (warning,) = reconstruct(kspace, **options).warnings
    assert "y = 5, 37 in slice 1 " in warning
    mask = np.ones((2, *SHAPE), bool)
    mask[1, [5, 37]] = False
    assert not reconstruct(kspace, mask=mask, **options).warnings


@needs_finufft
def test_a_bad_spoke_is_named():
    points = spokes(60, 64)
    samples = summed_samples(phantom((32, 32)) * coil_maps((32, 32), 6), points)
    samples[:, 17] *= -3
    options = QUICK | {"axes": "coil,shot,sample", "matrix": 32, "delay_correction": False}
    (warning,) = reconstruct(
        samples, trajectory=points, maps=coil_maps((32, 32), 6), **options
    ).warnings
    assert "shot = 17," in warning


@needs_finufft
def test_a_trajectory_in_the_wrong_order_is_named():
    points = spokes(60, 64)
    samples = summed_samples(phantom((32, 32)) * coil_maps((32, 32), 6), points)
    options = QUICK | {"axes": "coil,shot,sample", "matrix": 32, "delay_correction": False}
    assert not reconstruct(samples, trajectory=points, **options).warnings
    shuffled = np.random.default_rng(0).permutation(points)
    assert "trajectory" in reconstruct(samples, trajectory=shuffled, **options).warnings[0]


@pytest.mark.parametrize("options", [{"alpha_f": 3e3, "alpha_s": 1e3}, {"iterations": 1}], ids=str)
def test_heavy_weights_and_an_early_stop_are_no_fault_of_the_data(options):
    kspace = measured() * line_mask(SHAPE, 3, 12)
    result = reconstruct(kspace, **QUICK | {"tolerance": 0, "iterations": 40} | options)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(24))
def test_sound_scans_get_no_warning(seed):
    """Odd sizes, off-centre and fold-over objects, partial Fourier and low SNR."""
    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(41, 66, 2)
    coils, fold = generator.choice([1, 2, 4, 8, 12]), generator.choice([1, 1, 1.4])
    whole = (round(rows * fold), columns)
    y, x = coordinates(whole)
    image = np.roll(phantom(whole), generator.integers(-4, 5, 2), (0, 1))
    seen = image * np.exp(1j * (generator.normal() * x + y**2)) * coil_maps(whole, coils)
    folded = np.zeros((coils, rows, columns), complex)
    np.add.at(folded, (slice(None), (np.arange(whole[0]) - whole[0] // 2 + rows // 2) % rows), seen)
    kspace = measured(folded, 1, generator.choice([0.1, 3, 40]), seed)
    kspace *= line_mask((rows, columns), generator.integers(1, 2 + min(coils // 2, 2)), 16)
    kspace[:, : generator.choice([0, rows // 4])] = 0
    assert reconstruct(kspace, axes="coil,y,x").warnings == ()


def test_warnings_are_stored_and_strict_writes_nothing(tmp_path):
    np.save("k.npy", spiked()[0])
    said = run_ghsn("reconstruct", "k.npy", *FLAGS, "-o", "a.h5").stderr
    with h5py.File("a.h5") as file:
        assert f"Warning: {file.attrs['warnings']}\n" in said
        assert file.attrs["residual_to_noise"] > 10
    strict = ("reconstruct", "k.npy", *FLAGS, "--strict", "-o", "b.h5", "--report", "b.png")
    assert "a few readouts" in refusal(*strict)
    np.save("k.npy", measured())
    assert "not converged" in refusal(*strict, "--iterations", 1)
    assert not list(tmp_path.glob("b.*"))
    run_ghsn(*strict)


def test_a_strict_batch_fails_only_the_scans_that_warn(tmp_path):
    np.save("bad.npy", spiked()[0])
    np.save("good.npy", measured())
    batch = ("bad.npy", "good.npy", "--output-dir", "out", "--strict", "--jobs", 2)
    run_ghsn("reconstruct", *batch, *FLAGS, expect=2)
    assert [path.name for path in tmp_path.glob("out/*.h5")] == ["good-ghs-1.h5"]


@pytest.mark.parametrize(("name", "start"), [("r.png", b"\x89PNG"), ("r.pdf", b"%PDF")])
def test_the_report_is_written_with_the_result(name, start, tmp_path):
    np.save("k.npy", measured())
    run_ghsn("reconstruct", "k.npy", *FLAGS, "-o", "a.npy", "--report", name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert "twice" in refusal("reconstruct", "k.npy", "-o", "r.png", "--report", "r.png")


@pytest.mark.parametrize("name", ["maps.npy", "maps.h5", "maps.cfl"])
def test_saved_maps_give_the_image_again(name):
    np.save("k.npy", measured() * line_mask(SHAPE, 2, 16))
    run_ghsn("reconstruct", "k.npy", *FLAGS, "-o", "a.npy", "--save-maps", name)
    run_ghsn("reconstruct", "k.npy", *FLAGS, "-o", "b.npy", "--maps", name)
    assert relative_error(np.load("b.npy"), np.load("a.npy")) < 5e-3


def test_info_describes_saved_maps():
    np.save("k.npy", measured() * line_mask(SHAPE, 2, 16))
    run_ghsn("reconstruct", "k.npy", *FLAGS, "-o", "a.npy", "--save-maps", "saved.h5")
    assert (
        json.loads(run_ghsn("info", "saved.h5", "--format", "json").stdout_bytes)["content"]
        == "maps"
    )


def test_the_report_counts_whole_iterations_before_refinement():
    result = reconstruct(centred_fft(phantom((32, 32))), iterations=1, refine=1)
    (plot,) = (axes for axes in report_page(result).axes if axes.get_title() == "Convergence")
    low, high = plot.get_xlim()
    assert [tick for tick in plot.get_xticks() if low <= tick <= high] == [1]
    assert "before refinement" in plot.get_xlabel()
