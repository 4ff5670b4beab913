"""What GHS-1's automatic weights lose against the best for the true image, and what they cost."""

import time
from dataclasses import replace
from itertools import product

import numpy as np

from ghsn_cli import simulate
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.formats.reading import read_image
from ghsn_cli.formats.samples import sample_names
from ghsn_cli.model.request import Request
from ghsn_cli.report.scores import psnr
from ghsn_cli.study.tuning import first_weight, tune_weights
from ghsn_cli.system.parallel.workers import open_workers

# Each is a list of (sampling, density, σ), run on all six images.
GROUPS = {
    "Table 2's cases": list(product(["tsp"], [0.18, 0.09], [5, 7])),
    "No noise": [("tsp", 0.18, 0)],
    "σ = 20": [("tsp", 0.18, 20)],
    "Lines, 30%": [("lines", 0.3, 5)],
    "Fully sampled": [("full", 1, 5)],
}


def measure(case):
    """The loss in dB with σ known and unknown, and auto's time in solves."""
    name, (sampling, density, noise) = case
    truth = read_image(f"sample:{name}").values
    scan = simulate(truth, sampling=sampling, density=density, noise=noise).to_scan()

    def run(scan, request):
        start = time.process_time()
        result = reconstruct_scan(scan, request)
        return (
            psnr(result.image, truth),
            time.process_time() - start,
            Request.from_config(result.config),
        )

    known, auto_seconds, chosen = run(scan, Request("ghs-1"))
    _, solve_seconds, _ = run(scan, chosen)
    unknown, _, _ = run(replace(scan, noise_level=None), Request("ghs-1"))
    tuned = tune_weights(
        lambda alpha_f, alpha_s: run(scan, Request(alpha_f=alpha_f, alpha_s=alpha_s))[0],
        first_weight(noise, truth.max()),
    )
    best = max(tuned.score, known, unknown)
    return best - known, best - unknown, auto_seconds / solve_seconds


def main():
    print("| Cases | Loss, σ known: mean, worst (dB) | σ unknown | Time in solves: mean, most |")
    print("|---|---|---|---|")
    with open_workers() as workers:
        for group, scans in GROUPS.items():
            cases = list(product(sample_names(), scans))
            known, unknown, cost = np.array([row for _, row in workers.map(measure, cases)]).T
            print(
                f"| {group} ({len(cases)}) | {known.mean():.3f}, {known.max():.2f} "
                f"| {unknown.mean():.3f}, {unknown.max():.2f} "
                f"| {cost.mean():.1f}, {cost.max():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
