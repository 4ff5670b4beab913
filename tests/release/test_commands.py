"""The command line of every release keeps working. These lists may grow, but never shrink."""

import json
import shutil

import h5py
import pytest
from support.cli import CHECKOUT, refusal, run_ghsn

STORED = CHECKOUT / "tests/stored/format-1"

# A flag that takes a value is given with one.
COMMON = "-q --quiet --debug -h --help"
BARE_ARRAY = """--axes=y,x --key=k --mask=m.npy --maps=m.npy --dc-corner --trajectory=t.npy
    --trajectory-key=k --trajectory-units=radians --matrix=8x8 --mask-key=k --maps-key=k
    --fftshift=y,x --sequence=s.seq --fov=220 --spokes-per-frame=8 --calibration=c.npy
    --calibration-key=k --noise-scan=n.npy"""
SOLVING = """-oa.h5 --output=a.h5 --config=c.yaml --method=tv --alpha-f=1 --alpha_f=1 --alpha-s=1
    --refine=1 --joint=time --joint-weight=1 --iterations=5 --tolerance=0 --beta=1
    --stencil=forward --real --complex --phase=free --bounds=none --precision=double --format=h5
    --patient-details --strict --output-dir=out --skip-done --jobs=1 --scheduler=ADDRESS"""
SOLVING_KEYS = """input output method alpha_f Alpha-F alpha_s refine joint joint_weight iterations
    tolerance beta stencil real complex phase bounds precision axes key format patient_details
    strict output_dir skip_done jobs scheduler"""
FLAGS = {
    "": f"{COMMON} --version",
    "simulate": f"""{COMMON} -oa.h5 --output=a.h5 --sampling=tsp --density=0.2 --shots=4
        --mask=m.npy --noise=1 --seed=1 --coils=2 --axes=y,x --key=k --save-mask=m.npy
        --save-trajectory=t.npy --format=h5 --config=c.yaml --psf=p.npy --noise-model=rician
        --same-pattern""",
    "reconstruct": f"""{COMMON} {BARE_ARRAY} {SOLVING} --delay-correction --no-delay-correction
        --plane-by-plane --virtual-coils=4 --map-sets=2 --report=r.png --save-maps=m.npy""",
    "restore": f"{COMMON} {SOLVING} --psf=p.npy --noise=1 --noise-model=rician --axes=y,x --key=k",
    "evaluate": f"""{COMMON} --reference=r.h5 --peak=255 --foreground --format=json -oa.csv
        --output=a.csv --figure=f.png --axes=y,x --key=k --reference-axes=y,x --reference-key=k
        --config=c.yaml --jobs=1 --scheduler=ADDRESS --output-dir=out""",
    "info": f"{COMMON} {BARE_ARRAY} --format=json --figure=f.png",
}
CONFIG_KEYS = {
    "simulate": """input output sampling density shots mask noise seed coils axes key save_mask
        save_trajectory format psf noise_model same_pattern""",
    "reconstruct": f"""{SOLVING_KEYS} delay_correction no_delay_correction plane_by_plane mask maps
        dc_corner trajectory trajectory_key trajectory_units matrix mask_key maps_key fftshift
        sequence fov spokes_per_frame calibration calibration_key noise_scan virtual_coils map_sets
        report save_maps""",
    "restore": f"{SOLVING_KEYS} psf noise noise_model",
}
METHODS = {
    "ghs-1": ["GHS-1"],
    "ghs-2": ["tgv", "tgv-2"],
    "ghs-2g": ["GHS-2(G)"],
    "hs": ["hs-1"],
    "tv2": ["hs-2"],
    "tv": ["TV"],
    "zero-filled": ["Zero-filled"],
}
OUTPUT_NAMES = {
    "h5": ["scan-ghs-1.h5"],
    "fastmri": ["scan-ghs-1.h5"],
    "npy": ["scan-ghs-1.npy"],
    "cfl": ["scan-ghs-1.cfl", "scan-ghs-1.hdr"],
    "nifti": ["scan-ghs-1.nii.gz"],
    "dicom": ["scan-ghs-1.dcm"],
    "png": ["scan-ghs-1.png"],
    "tiff": ["scan-ghs-1.tif"],
}
SAMPLES = ["brain-axial", "brain-coronal", "head-sagittal", "shoulder", "abdomen", "abdomen-fat"]
SCAN_FACTS = """file format content axes series matrix image_matrix readouts coils sampled_fraction
    acceleration calibration_region separate_calibration map_sets noise_level noise_source
    noise_samples voxel_size"""
RESULT_FACTS = """file format content axes shape type voxel_size method alpha_f alpha_s iterations
    converged"""

STUDY = """
images: [{file: scan.h5, label: One}, {file: scan.npy, axes: "y,x", key: ~, label: Two}]
masks:
  - {sampling: lines, density: 60%, shots: ~, label: Lines}
  - {file: mask.npy, label: Given}
  - {psf: "gaussian:1", noise_model: rician, label: Blurred}
noise: [2]
seed: 1
settings: {weights: auto, alpha_f: 2, alpha_s: 1, iterations: 9, tolerance: 0, beta: 1,
  stencil: forward, real: true, phase: auto, bounds: none, precision: double,
  delay_correction: true, plane_by_plane: false, virtual_coils: all, map_sets: 1,
  refine: "off", joint: "off"}
methods: [zero-filled, {method: tv, label: Tuned, weights: best}]
score_at: [2, 4]
peak: 255
foreground: true
output_dir: tables
tables: true
figures: {image: One, mask: Lines, noise: 2, zoom: [1, 1, 4], line_methods: [Tuned],
  published_iterations: 3}
"""
STUDY_COLUMNS = """image mask noise label method score_at psnr ssim nrmse alpha_f alpha_s iterations
    converged on_edge trials"""
STUDY_FILES = """study.md study.tex study.csv study-images.png study-masks.png
    study-reconstructions.png study-scan-lines.png study-convergence.png"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(STORED / "real-scan.h5", tmp_path / "scan.h5")
    shutil.copy(STORED / "real-result.h5", tmp_path / "result.h5")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_known(command):
    """With --help the flags are parsed, and nothing is run."""
    for flag in FLAGS[command].split():
        run_ghsn(*command.split(), flag, "--help")
    refusal(*command.split(), "--never-released", "--help")


@pytest.mark.parametrize("command", CONFIG_KEYS)
def test_every_config_key_is_known(command, folder):
    """An empty value leaves the default, so the missing input is all that is wrong."""

    def complaint(text):
        (folder / "config.yaml").write_text(text)
        return refusal(command, "absent.h5", "-o", "new.h5", "--config", "config.yaml")

    for key in CONFIG_KEYS[command].split():
        assert "absent.h5" in complaint(f"{key}:"), key
    assert "absent.h5" not in complaint("never_released:")


def test_a_config_starts_paths_at_its_folder_and_yields_to_flags(folder):
    (folder / "configs").mkdir()
    (folder / "configs/run.yaml").write_text(
        "input: ../scan.h5\noutput: [a.h5, a.png]\nalpha_f: 2\nalpha_s: 5e-1\ncomplex: true\n"
    )
    run_ghsn("reconstruct", "--config", "configs/run.yaml", "--alpha-f", 3)
    assert (folder / "configs/a.png").exists()
    with h5py.File(folder / "configs/a.h5") as file:
        assert (file.attrs["alpha_f"], file.attrs["alpha_s"]) == (3, 0.5)
        assert file["image"].dtype == "complex64"


@pytest.mark.parametrize("method", METHODS)
def test_a_method_and_its_aliases_name_the_same_output(method, folder):
    for name in (method, *METHODS[method]):
        run_ghsn("reconstruct", "scan.h5", "--method", name, "--iterations", 2)
        with h5py.File(f"scan-{method}.h5") as file:
            assert file.attrs["method"] == method
        (folder / f"scan-{method}.h5").unlink()


def test_the_default_output_is_in_the_current_folder(folder):
    outcome = run_ghsn("-q", "reconstruct", STORED / "real-scan.h5")
    assert (outcome.stdout, outcome.stderr) == ("", "")
    run_ghsn("reconstruct", "scan.h5")
    assert names_in(folder) >= {"real-scan-ghs-1.h5", "scan-ghs-1.h5"}


@pytest.mark.parametrize("name", OUTPUT_NAMES)
def test_names_in_an_output_folder(name, folder):
    run_ghsn("reconstruct", "scan.h5", "--output-dir", "out", "--format", name)
    assert names_in(folder / "out") >= set(OUTPUT_NAMES[name])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_piped_out_as_hdf5(name):
    outcome = run_ghsn("simulate", f"sample:{name}", "--sampling", "full", "-o", "-")
    assert outcome.stdout_bytes.startswith(b"\x89HDF")


def test_what_evaluate_gives(folder):
    command = ("evaluate", "result.h5", "--reference", "scan.h5")
    (row,) = json.loads(run_ghsn(*command, "--format", "json").stdout)
    assert row.keys() >= {"file", "psnr", "ssim", "nrmse"}
    for name in ("table", "csv", "markdown", "latex"):
        assert "result" in run_ghsn(*command, "--format", name).stdout
    for extension in ("txt", "csv", "json", "md", "tex"):
        run_ghsn(*command, "-o", f"scores.{extension}")
        assert "result" in (folder / f"scores.{extension}").read_text()


@pytest.mark.parametrize(
    ("name", "content", "keys"),
    [
        ("coils-scan", "scan", SCAN_FACTS),
        ("coils-result", "result", f"{RESULT_FACTS} magnitude_range"),
        ("real-result", "result", f"{RESULT_FACTS} range"),
    ],
    ids=["scan", "complex result", "real result"],
)
def test_what_info_gives(name, content, keys):
    facts = json.loads(run_ghsn("info", STORED / f"{name}.h5", "--format", "json").stdout)
    assert facts.keys() >= set(keys.split())
    assert facts["content"] == content


def test_a_study_with_every_key(folder):
    run_ghsn("reconstruct", "scan.h5", "-o", "scan.npy")
    run_ghsn("simulate", "scan.h5", "--sampling", "full", "-o", "a.h5", "--save-mask", "mask.npy")
    (folder / "study.yaml").write_text(STUDY)
    outcome = run_ghsn("evaluate", "--config", "study.yaml", "--jobs", 1, "--format", "json")
    assert json.loads(outcome.stdout)[0].keys() >= set(STUDY_COLUMNS.split())
    assert names_in(folder / "tables") >= set(STUDY_FILES.split())


def test_a_study_names_its_own_folder(folder):
    (folder / "s.yaml").write_text("images: scan.h5\nmasks: {sampling: full}\nmethods: zero-filled")
    run_ghsn("evaluate", "--config", "s.yaml", "--jobs", 1)
    assert (folder / "s-results/s.csv").exists()


def test_not_converging_exits_0_and_bad_input_exits_2(folder):
    run_ghsn("reconstruct", "scan.h5", "--iterations", 1, expect=0)
    (folder / "damaged.h5").write_bytes(b"not a scan")
    before = (folder / "result.h5").read_bytes()
    for arguments in (["absent.h5"], ["damaged.h5"], ["scan.h5", "--method", "none"]):
        run_ghsn("reconstruct", *arguments, "-o", "result.h5", expect=2)
    assert (folder / "result.h5").read_bytes() == before


@pytest.mark.parametrize(("failure", "code"), [(NameError, 1), (KeyboardInterrupt, 130)])
def test_a_failure_exits_1_and_an_interruption_130(failure, code, monkeypatch):
    def fail(*args, **options):
        raise failure

    monkeypatch.setattr(json, "dumps", fail)
    run_ghsn("info", "result.h5", "--format", "json", expect=code)
