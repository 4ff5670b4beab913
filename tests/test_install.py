"""Install ghsn as a user would, away from the checkout, and run it. See `make check-install`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest
from support.cli import CHECKOUT

pytestmark = pytest.mark.install

PIPE = (
    "ghsn simulate sample:brain-axial -o - | ghsn reconstruct - -o - --format npy | python next.py"
)
RECEIVER = """\
import io, sys
import numpy as np

np.save("piped.npy", np.load(io.BytesIO(sys.stdin.buffer.read())))
"""
CONFIG = """\
input: scan.h5
output: result.npy
method: GHS-1
alpha_f: 2
alpha_s: 5e-1
"""
# Zero filling gives about 27 dB on this image at 18%, and GHS-1 about 37 dB.
LEAST_PSNR = 35


def run(*command, **options):
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def psnr_against_sample(path):
    truth = imageio.imread(next(CHECKOUT.glob("*/**/brain-axial.png"))).astype(float)
    return 10 * np.log10(255**2 / np.mean((np.load(path) - truth) ** 2))


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own: uncommitted work, but no build leftovers."""
    folder = tmp_path_factory.mktemp("repository")
    listing = run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT
    )
    for name in listing.split("\0"):
        if name and os.path.lexists(CHECKOUT / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name, follow_symlinks=False)
    identity = ("-c", "user.name=ghsn", "-c", "user.email=ghsn@example.invalid")
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *identity, "commit", "--no-gpg-sign", "--message", "Snapshot", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """One environment for all the installs, so that the dependencies are fetched once."""
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git", "git, no compiler"])
def source(request):
    return request.param


@pytest.fixture(scope="module")
def installed(source, repository, venv, tmp_path_factory):
    """The environment variables of a shell in which the installed ghsn comes first."""
    if source == "wheel":
        wheels = tmp_path_factory.mktemp("wheels")
        # Without --wheel, the wheel is built from the source archive, which tests that too.
        run(sys.executable, "-m", "build", "--outdir", wheels, repository, cwd=wheels)
        (requirement,) = wheels.glob("*.whl")
    else:
        requirement = f"git+{repository.as_uri()}"
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["PATH"] = f"{venv / 'bin'}{os.pathsep}{variables['PATH']}"
    variables.pop("GHSN_KERNELS", None)
    if source.endswith("no compiler"):
        variables["CC"] = str(venv / "no-such-compiler")
    pip = venv / "bin" / "pip"
    run(pip, "install", "--no-compile", requirement, cwd=venv, env=variables)
    yield variables
    run(pip, "uninstall", "--yes", "ghsn", cwd=venv, env=variables)


@pytest.fixture
def shell(installed, tmp_path):
    return lambda line: run("bash", "-o", "pipefail", "-c", line, cwd=tmp_path, env=installed)


def test_the_installed_copy_is_the_one_that_runs(shell, venv):
    for line in ("command -v ghsn", "python -c 'import ghsn_cli; print(ghsn_cli.__file__)'"):
        assert Path(shell(line).strip()).is_relative_to(venv)


def test_the_kernels_are_built_wherever_there_is_a_compiler(shell, source):
    expected = "NumPy kernels" if source.endswith("no compiler") else "compiled kernels"
    version = shell("ghsn --version")
    assert expected in version
    assert "without" not in version


def test_the_pipe_example_delivers_the_image(shell, tmp_path):
    (tmp_path / "next.py").write_text(RECEIVER)
    shell(PIPE)
    assert psnr_against_sample(tmp_path / "piped.npy") > LEAST_PSNR


def test_a_config_reconstructs_and_the_result_is_scored(shell, tmp_path):
    (tmp_path / "x.yaml").write_text(CONFIG)
    shell("ghsn simulate sample:brain-axial -o scan.h5 --sampling tsp --density 0.18 --noise 5")
    shell("ghsn reconstruct --config x.yaml")
    expected = psnr_against_sample(tmp_path / "result.npy")
    assert expected > LEAST_PSNR

    printed = shell("ghsn evaluate result.npy --reference scan.h5 --format json --figure both.png")
    assert json.loads(printed)[0]["psnr"] == pytest.approx(expected)
    assert imageio.imread(tmp_path / "both.png").std() > 0


def test_the_kernels_are_clean_under_address_sanitizer(repository, tmp_path):
    copy = shutil.copytree(repository, tmp_path / "checkout")
    flags = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    variables = os.environ | {"CC": "gcc", "CFLAGS": f"{flags} -O1", "LDFLAGS": flags}
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "built", ".", cwd=copy,
        env=variables)  # fmt: skip
    for name in ("_kernels", "_vectors"):
        (library,) = copy.glob(f"built/ghsn_cli/core/{name}*")
        assert b"__asan_report" in library.read_bytes()
        shutil.copy(library, copy / "ghsn_cli" / "core")

    runtimes = [
        run("gcc", f"-print-file-name={name}.so").strip() for name in ("libasan", "libstdc++")
    ]
    variables |= {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    loaded = "from ghsn_cli.core.kernels import compiled; print(compiled.__file__)"
    assert str(copy) in run(sys.executable, "-c", loaded, cwd=copy, env=variables)
    printed = run(sys.executable, "-m", "pytest", "tests/core", cwd=copy, env=variables)
    assert " passed" in printed
