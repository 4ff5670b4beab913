"""The worked examples run as written, give the true image, and quote the right numbers."""

import re

import nibabel
import numpy as np
import pytest
from PIL import Image
from support.examples import EXAMPLES, follow_example

from ghsn_cli import read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def psnr(image, truth):
    image, truth = (read_image(each) if isinstance(each, str) else each for each in (image, truth))
    image, truth = np.squeeze(image), np.asarray(truth, float)
    assert image.shape == truth.shape
    return 10 * np.log10(truth.max() ** 2 / np.mean((abs(image) - truth) ** 2))


def quoted(name, words):
    """The whole number after `words` in the page, with a little more room than rounding needs."""
    page = " ".join((EXAMPLES / f"{name}.md").read_text(encoding="utf-8").split())
    return pytest.approx(int(re.search(rf"{words} about (\d+)", page)[1]), abs=0.7)


def number_after(words, printed):
    return float(re.search(rf"{words} (\d+\.\d+)", printed)[1])


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: follow_example(name, tmp_path)


def test_scanner_file(follow):
    printed, _ = follow("scanner-file")
    zero_filled, default, smoother = (
        psnr(f"{name}.nii.gz", "sample:brain-axial")
        for name in ("zero-filled", "brain", "smoother")
    )
    assert default == quoted("scanner-file", "reaches")
    assert default > 35 > smoother > zero_filled + 5
    assert number_after("Refined at strength", printed) == quoted(
        "scanner-file", "`Refined at strength`"
    )
    assert nibabel.load("brain.nii.gz").header.get_zooms() == (1, 1, 5)


def test_array(follow):
    follow("array")
    image = np.load("from-matlab.npy")
    assert 40 < psnr(image, "sample:head-sagittal") == quoted("array", "reaches")
    assert np.iscomplexobj(image)
    np.testing.assert_allclose(np.load("from-pytorch.npy"), image, atol=0.05)


def test_pulseq(follow):
    printed, _ = follow("pulseq")
    assert printed.count("Reading the sequence gre.seq") == 2
    assert psnr("gre.npy", "sample:brain-coronal") > 35
    assert nibabel.load("gre.nii.gz").header.get_zooms() == pytest.approx((1, 1, 5), rel=1e-3)


def test_cine(follow):
    printed, _ = follow("cine")
    assert printed.count("Joining the frames along time") == 1
    truth, joint = np.load("truth.npy"), abs(np.asarray(read_image("joint.h5")))
    assert psnr(joint, truth) > 35
    assert psnr(joint, truth) - psnr("separate.h5", truth) == quoted("cine", "gains")
    contraction, true_contraction = (frames[0] - frames[8] for frames in (joint, truth))
    wall = abs(true_contraction) > 100
    assert wall.sum() > 200
    assert contraction[wall].mean() == pytest.approx(true_contraction[wall].mean(), rel=0.1)
    with Image.open("joint.gif") as film:
        assert film.n_frames == 16


def test_deblurring(follow):
    printed, _ = follow("deblurring")
    blurred, sharp = (psnr(name, "sample:brain-axial") for name in ("blurred.tif", "sharp.tif"))
    assert sharp > 35
    assert sharp - blurred == quoted("deblurring", "rises by")
    assert number_after("noise level is about", printed) == quoted("deblurring", "level, here")


def test_python(follow):
    printed, variables = follow("python")
    assert "(256, 256) ()" in printed
    default = psnr("brain.nii.gz", "sample:brain-axial")
    assert default > 39
    lead = default - psnr(variables["images"]["tv"], "sample:brain-axial")
    assert lead == quoted("python", "total variation by")
