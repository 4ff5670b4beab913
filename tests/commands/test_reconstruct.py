import shutil
from pathlib import Path

import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
import yaml
from support.cli import CHECKOUT, run_ghsn

from ghsn_cli.commands.solver_options import SETTINGS
from ghsn_cli.core.methods import METHODS
from ghsn_cli.model.parsing import SETTING_PARSERS

pytestmark = pytest.mark.usefixtures("folder")


def image_of(path):
    with h5py.File(path) as file:
        return file["image"][()]


def config_of(path):
    with h5py.File(path) as file:
        return file.attrs["config"]


def reconstruct(line, **options):
    return run_ghsn("reconstruct", *line.split(), **options)


def test_every_setting_has_a_flag():
    assert {option.key for option in SETTINGS} == set(SETTING_PARSERS)


def test_each_output_holds_the_image_which_beats_zero_filling(truth):
    outcome = reconstruct("scan.h5 -o r.h5 -o r.npy -o r.png")
    reconstruct("scan.h5 --method zero-filled -o zero.npy")
    image = image_of("r.h5")
    assert np.linalg.norm(image - truth) < 0.5 * np.linalg.norm(np.load("zero.npy") - truth)
    np.testing.assert_array_equal(np.load("r.npy"), image)
    np.testing.assert_allclose(imageio.imread("r.png"), image, atol=0.51)
    assert outcome.stdout == ""


def test_without_an_output_the_result_goes_to_the_current_folder():
    Path("here").mkdir()
    reconstruct("../scan.h5 --method GHS-2(G)", cwd="here")
    reconstruct("../scan.h5 --method tv --format npy", cwd="here")
    assert {path.name for path in Path("here").iterdir()} == {"scan-ghs-2g.h5", "scan-tv.npy"}


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        ("--alpha-f 2 --alpha-s 5e-1", "ghs-1, alpha_f 2, alpha_s 0.5: converged in "),
        ("--method tv --alpha-f 1 --iterations 3 --tolerance 0", "tv, alpha_f 1: ran 3 iterations"),
        ("--method zero-filled", "zero-filled: "),
    ],
)
def test_one_line_says_how_it_went(flags, start):
    (line,) = reconstruct(f"scan.h5 {flags}").stderr.splitlines()
    assert line.startswith(start)


def test_quiet_keeps_only_warnings():
    assert reconstruct("scan.h5 -q").stderr == ""
    (line,) = reconstruct("scan.h5 -q --iterations 2 --method hs").stderr.splitlines()
    assert line == "Warning: not converged after 2 iterations; raise --iterations or --tolerance."


def test_a_config_is_its_flags_with_paths_from_its_own_folder():
    Path("study").mkdir()
    Path("study/x.yaml").write_text(
        "input: ../scan.h5\noutput: [a.npy, a.png]\nMethod: TGV\nalpha-f: 2\nalpha_s: 5e-1\n"
        "bounds: 1:30\n"
    )
    reconstruct("--config study/x.yaml")
    reconstruct("scan.h5 -o b.npy --method ghs-2 --alpha-f 2 --alpha-s 0.5 --bounds 1:30")
    np.testing.assert_array_equal(np.load("study/a.npy"), np.load("b.npy"))
    assert np.load("b.npy").max() == 30


def test_flags_override_the_config_even_with_a_default():
    Path("x.yaml").write_text(
        "input: gone.h5\noutput: a.h5\nmethod: tv\nalpha_f: 77\nalpha_s: 0.25\ncomplex: yes\n"
    )
    reconstruct("scan.h5 --config x.yaml -o b.h5 --method ghs-1 --alpha-f auto --real")
    used = yaml.safe_load(config_of("b.h5"))
    assert (used["method"], used["alpha_s"], used["real"]) == ("ghs-1", 0.25, True)
    assert used["alpha_f"] != 77
    assert not Path("a.h5").exists()


@pytest.mark.parametrize(
    "flags",
    [
        "scan.h5",
        "scan.h5 --method zero-filled",
        "scan.h5 --method ghs-2g --stencil forward --precision double",
        "scan.h5 --method hs --beta 1 --iterations 7 --tolerance 0 --bounds :200",
        "bare.npy --axes x,y --mask mask.npy --real --bounds none",
    ],
)
def test_the_stored_config_repeats_the_run_from_another_folder(flags):
    with h5py.File("scan.h5") as file:
        np.save("bare.npy", file["kspace"][()])
        np.save("mask.npy", file["mask"][()] & (np.arange(40) > 5))
    reconstruct(f"{flags} -o first.h5")
    assert "output" not in yaml.safe_load(config_of("first.h5"))
    Path("elsewhere").mkdir()
    Path("elsewhere/x.yaml").write_text(config_of("first.h5"))
    reconstruct("--config x.yaml -o second.h5", cwd="elsewhere")
    np.testing.assert_array_equal(image_of("elsewhere/second.h5"), image_of("first.h5"))
    assert config_of("elsewhere/second.h5") == config_of("first.h5")


@pytest.mark.parametrize("method", METHODS)
def test_each_method_has_an_example_that_runs(method, truth):
    shutil.copytree(CHECKOUT / "configs", "configs")
    Path("out/demo").mkdir(parents=True)
    shutil.copy("scan.h5", "out/demo")
    assert "Warning" not in reconstruct(f"--config configs/{method}.yaml").stderr
    result = f"out/demo/{method}-example.h5"
    assert yaml.safe_load(config_of(result))["method"] == method
    assert np.linalg.norm(image_of(result) - truth) < 0.2 * np.linalg.norm(truth)
