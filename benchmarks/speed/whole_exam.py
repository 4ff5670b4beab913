"""A 32-channel MPRAGE of 176×256×256, from file to file: time, memory and PSNR, beside BART."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.whole_command import BART
from benchmarks.support import bart
from benchmarks.support.exams import write_mprage
from benchmarks.support.measuring import CORES, GHSN, Measure, timed_command, timed_with_workers
from ghsn_cli.execution.hybrid import HybridStore
from ghsn_cli.execution.planes import split_into_planes
from ghsn_cli.formats.reading import open_scan
from ghsn_cli.recon.plan.search import search_weight

SHAPE, TENTH, COILS, BART_COILS = (176, 256, 256), (80, 120, 120), 32, 12
CASES = {"twix, 2×": ("exam.dat", (1, 2)), "ISMRMRD, 2×2": ("exam.mrd", (2, 2))}
PLANES = 60, 108, 148, 196  # on which BART is timed, and both are scored


def psnr(planes, truth, chosen=PLANES):
    true = np.moveaxis(truth[..., list(chosen)], -1, 0)
    errors = (np.abs(planes) - true)[true > 0.1 * truth.max()]
    return 20 * np.log10(truth.max() / np.sqrt(np.mean(errors**2)))


def run_bart(folder, name, truth):
    """Its seconds for all the planes, and its PSNR. Reading and compressing them are not timed."""
    with open_scan(folder / name) as scan:
        planes = split_into_planes(scan, store := HybridStore(folder))
        for number, plane in enumerate(PLANES):
            kspace = planes.read_frame((plane,)).kspace
            flat = kspace.reshape(COILS, -1)
            strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -BART_COILS:]
            kspace = np.tensordot(strongest.conj().T, kspace, 1)
            bart.write(folder / f"k{number}", kspace.transpose(1, 2, 0)[:, :, None])
            if number == 1:
                bart.prepare(folder, kspace)
        store.clear()

    def loss(weight):
        image = bart.pics(folder, "wavelets", weight, 100, threads=CORES)[0]
        return -psnr(image[None], truth, PLANES[1:2])

    weight = search_weight(loss, 0.006, most_trials=4, flat=0.05).weight
    line = BART.format(last=len(PLANES) - 1, cores=CORES, weight=weight, iterations=100)
    seconds, _ = timed_command(["sh", "-c", line], folder)
    images = [bart.read(folder / f"i{number}") for number in range(len(PLANES))]
    return seconds * SHAPE[-1] / len(PLANES), psnr(np.array(images), truth)


def run_ghsn(folder, name):
    return timed_with_workers([*GHSN, "reconstruct", name, "-o", "image.npy"], folder)


def measures():
    for label, (name, steps) in CASES.items():
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            truth = write_mprage(folder / name, SHAPE, COILS, steps)
            seconds, peak = run_ghsn(folder, name)
            ours = psnr(np.moveaxis(np.load(folder / "image.npy")[..., list(PLANES)], -1, 0), truth)
            described, _ = timed_command([*GHSN, "info", name], folder)
            their_seconds, theirs = run_bart(folder, name, truth)
            write_mprage(folder / name, TENTH, COILS, steps)
            growth = seconds / run_ghsn(folder, name)[0]
        label = f"MPRAGE, {label}"
        detail = f"{seconds:.0f} s against {their_seconds:.0f}"
        yield Measure(f"{label}: speed-up over BART", their_seconds / seconds, 8, detail=detail)
        yield Measure(f"{label}: lead", ours - theirs, 3, unit=" dB", detail=f"{ours:.2f} dB")
        yield Measure(f"{label}: memory of all processes", peak / 1e9, most=4, unit=" GB")
        yield Measure(f"{label}: `info`, against the whole run", described / seconds, most=0.1)
        yield Measure(f"{label}: time, against a tenth of the voxels", growth, most=12)
