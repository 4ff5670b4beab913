"""One GHS-1 iteration at 256², against the very FFTs that it makes."""

import time
from dataclasses import replace

import numpy as np
from scipy import fft

from benchmarks.support.measuring import Measure
from ghsn_cli import simulate
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.formats.reading import read_image
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import Request
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.preparation import prepare

ITERATIONS, ROUNDS = 12, 40


def real_transforms(values):
    spectrum = fft.rfftn(values[:3], axes=(1, 2), norm="ortho")
    spectrum = fft.ifftn(spectrum, axes=(1,), norm="ortho", overwrite_x=True)
    fft.irfft(spectrum, norm="ortho")


def complex_transforms(values):
    for planes in (values[:3], *np.split(values[3:], len(values) - 3)):
        for transform in (fft.fftn, fft.ifftn):
            transform(planes, axes=(1, 2), norm="ortho", overwrite_x=True)


def compare(coils):
    """Milliseconds on one thread, each the median of interleaved rounds."""
    real = coils == 1
    scan = simulate(read_image("sample:brain-axial").values, noise=5, coils=coils).to_scan()
    prepared = prepare(scan.read_frame(()), Setup(real=real))
    plan = Plan(alpha_f=2, alpha_s=0.5, tolerance=0, request=Request(iterations=ITERATIONS))
    plan = prepared.scale.plan_in(replace(plan, bounds=(0, np.inf) if real else None))
    values = np.random.default_rng(0).random((3 + coils, 256, 256)).astype("f4" if real else "c8")
    whole, alone = [], []
    for _ in range(ROUNDS):
        stamps = []
        solve(
            prepared.problem,
            plan,
            observer=lambda *_, stamps=stamps: stamps.append(time.perf_counter()),
        )
        whole += list(np.diff(stamps))
        for _ in range(ITERATIONS):
            start = time.perf_counter()
            (real_transforms if real else complex_transforms)(values)
            alone.append(time.perf_counter() - start)
    return 1e3 * np.median(whole), 1e3 * np.median(alone)


def measures():
    for name, coils in (("real", 1), ("complex, 8 coils", 8)):
        whole, alone = compare(coils)
        name = f"One iteration at 256² against its FFTs alone: {name}"
        yield Measure(name, whole / alone, most=1.5, detail=f"{whole:.2f} and {alone:.2f} ms")
