"""Four central rows and every third row: ghsn with no options against a tuned `bart nlinv`."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.support import bart, cases
from ghsn_cli import reconstruct

SCANS = ("heart-10ch", "head-8ch")
NEWTON_STEPS = (11, 12, 13, 14, 15, 16, 18)
SMOOTHNESS = (110, 220)  # BART's -a; 220 is its default


def few_lines(shape):
    kept = np.zeros(shape, bool)
    kept[::3] = kept[shape[0] // 2 - 2 : shape[0] // 2 + 2] = True
    return kept


def best_nlinv(kspace, truth):
    """Its best PSNR and the options that gave it. Each image is scaled to fit the truth."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        bart.write(Path(folder) / "kspace", kspace.transpose(1, 2, 0)[:, :, None])
        for options in (f"-i {n} -a {a}" for a in SMOOTHNESS for n in NEWTON_STEPS):
            bart.run(folder, "nlinv", *options.split(), "kspace", "image")
            image = np.abs(bart.read(Path(folder) / "image"))
            image *= np.vdot(image, truth) / np.vdot(image, image)
            found.append((cases.scores(image, truth).psnr, options))
    return max(found)


def main():
    print("| Scan | `bart nlinv`, tuned | Its options | ghsn | ghsn's seconds |")
    print("|---|---|---|---|---|")
    for name in SCANS:
        kspace, truth = cases.full_scan(name)
        kspace = kspace * few_lines(truth.shape)
        peer, options = best_nlinv(kspace, truth)
        start = time.perf_counter()
        image = reconstruct(kspace, axes="coil,y,x").image
        seconds, ours = time.perf_counter() - start, cases.scores(image, truth).psnr
        print(f"| `{name}` | {peer:.2f} | `{options}` | {ours:.2f} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
