"""3D radial scans with no options: against the last release, and beside BART."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.quality.volume import VOLUME
from benchmarks.support import bart, cases, phantoms
from benchmarks.support.measuring import CORES, GHSN, Measure, table, timed_command
from ghsn_cli import read_image
from ghsn_cli.operators.nufft import Nufft

RELEASE = "528727a"
SMALL, LARGE = (96, 4000), (176, 12000)  # the matrix, and the spokes
COILS, NOISE = 8, 4
CALIBRATION_GRID, BART_WEIGHT, BART_ITERATIONS = 32, 0.0005, 100
TIMED_ITERATIONS = 2, 6  # BART's time on the large scan is extrapolated from these


def write_scan(folder, size, spokes):
    """Golden-means spokes, oversampled twice, in each program's files. Returns the true image."""
    head = np.pad(np.asarray(read_image(str(VOLUME)), "f4"), 8)
    truth, order = phantoms.resized(head, (size,) * 3).clip(0), np.arange(spokes)
    height, turn = order * 0.4656 % 1, 2 * np.pi * (order * 0.6823 % 1)
    across = np.sqrt(1 - height**2)
    directions = np.column_stack([height, across * np.sin(turn), across * np.cos(turn)])
    cells = (directions[:, None] * np.arange(-size, size)[:, None] / 2).astype("f4")
    transform = Nufft(cells.reshape(-1, 3) / size, truth.shape)
    coils = phantoms.loop_coils(COILS, truth.shape)
    samples = np.concatenate([transform.forward((coil * truth)[None]) for coil in coils])
    samples = (samples + phantoms.noise(samples.shape, NOISE)).reshape(COILS, spokes, -1)
    np.save(folder / "samples.npy", samples)
    np.save(folder / "cells.npy", cells)
    bart.write(folder / "kspace", samples.T[None])
    bart.write(folder / "trajectory", cells.T)
    central = slice(size - CALIBRATION_GRID, size + CALIBRATION_GRID)
    bart.write(folder / "central_kspace", samples[..., central].T[None])
    bart.write(folder / "central_trajectory", cells[:, central].T)
    return truth


def run_ghsn(folder, truth, **variables):
    """Its seconds, peak bytes and PSNR."""
    files = ["samples.npy", "--axes", "coil,shot,sample", "--trajectory", "cells.npy"]
    matrix = ["--matrix", ",".join(map(str, truth.shape)), "--trajectory-units", "cycles-per-fov"]
    (image := folder / "image.npy").unlink(missing_ok=True)
    command = [*GHSN, "reconstruct", *files, *matrix, "-o", image]
    seconds, peak = timed_command(command, folder, **variables)
    return seconds, peak, cases.scores(np.load(image), truth).psnr


def run_bart(folder, truth, extrapolated, threads=CORES):
    """The seconds of ESPIRiT on the gridded centre and of wavelet iterations, and a description."""

    def seconds(*arguments):
        return bart.run(folder, *arguments, threads=threads)[0]

    def pics(iterations):
        options = ["-S", "-e", "-R", f"W:7:0:{BART_WEIGHT}", "-i", iterations, "-t", "trajectory"]
        return seconds("pics", *options, "-p", "weights", "kspace", "maps", "solved")

    # Without density weights, 100 iterations leave a radial image blurred.
    radius = np.linalg.norm(np.load(folder / "cells.npy"), axis=-1)
    bart.write(folder / "weights", np.clip(4 * radius / len(truth), 0.01, 1).T[None])
    grid, sizes = ":".join([str(CALIBRATION_GRID)] * 3), np.ravel([*enumerate(truth.shape)])
    total = seconds("nufft", "-i", "-t", "-d", grid, "central_trajectory", "central_kspace", "low")
    total += seconds("fft", "-u", 7, "low", "centre")
    total += seconds("resize", "-c", *sizes, "centre", "padded")
    total += seconds("ecalib", "-m1", "padded", "maps")
    if extrapolated:
        line = np.polyfit(TIMED_ITERATIONS, [pics(count) for count in TIMED_ITERATIONS], 1)
        total += np.polyval(line, BART_ITERATIONS)
        return total, f"BART about {total:.0f} s"
    total += pics(BART_ITERATIONS)
    image, inside = np.abs(bart.read(folder / "solved")).astype(float), truth > 0.1 * truth.max()
    image *= image[inside] @ truth[inside] / (image[inside] @ image[inside])  # BART has its scale
    return total, f"BART {total:.0f} s and {cases.scores(image, truth).psnr:.1f} dB, untuned"


def built_release(folder):
    (release := folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(build, cwd=release, check=True, capture_output=True)
    return release


def beside_bart(folder, truth, seconds, psnr, extrapolated):
    theirs, described = run_bart(folder, truth, extrapolated)
    name = f"Speed-up over BART's `ecalib` and 100 wavelet iterations, {len(truth)}³ radial"
    detail = f"{seconds:.0f} s and {psnr:.1f} dB; {described}"
    return Measure(name, theirs / seconds, least=1, detail=detail)


def measures():
    with tempfile.TemporaryDirectory() as name:
        truth = write_scan(folder := Path(name), *SMALL)
        seconds, _, psnr = run_ghsn(folder, truth)
        before, _, earlier_psnr = run_ghsn(folder, truth, PYTHONPATH=str(built_release(folder)))
        scan = f"{len(truth)}³ radial with {COILS} coils"
        label, detail = f"Speed-up over {RELEASE}, {scan}", f"{seconds:.0f} s"
        yield Measure(label, before / seconds, least=3, detail=detail)
        least, detail = round(earlier_psnr, 1), f"{psnr:.2f}, against {earlier_psnr:.2f}"
        yield Measure(f"PSNR, {scan}", round(psnr, 1), least=least, unit=" dB", detail=detail)
        yield beside_bart(folder, truth, seconds, psnr, extrapolated=False)

        truth = write_scan(folder, *LARGE)
        seconds, peak, psnr = run_ghsn(folder, truth)
        yield Measure(f"Peak memory, {len(truth)}³ radial", peak / 1e9, most=8, unit=" GB")
        yield beside_bart(folder, truth, seconds, psnr, extrapolated=True)


if __name__ == "__main__":
    if not VOLUME.exists() or not shutil.which("bart"):
        sys.exit("This needs Debian's mricron-data and bart.")
    print(table(("Measure", "Result", "Target", "Met"), [each.row() for each in measures()]))
