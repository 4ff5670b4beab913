"""What 3D gains over plane by plane on a real volume, and the peak memory of 128³ with 8 coils."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from skimage.transform import rescale

from benchmarks.support.measuring import GHSN, table, timed_command
from ghsn_cli import reconstruct, simulate
from ghsn_cli.formats.reading import read_image
from ghsn_cli.report.scores import psnr
from ghsn_cli.simulation.sampling import make_mask

VOLUME = Path("/usr/share/mricron/templates/ch2.nii.gz")
SIDE, DENSITY, NOISE = 128, 1 / 6, 5


def scan_of(truth, coils):
    mask = np.repeat(make_mask((SIDE, SIDE), "poisson", DENSITY, 0)[..., None], SIDE, axis=2)
    return simulate(truth, axes="z,y,x", mask=mask, noise=NOISE, coils=coils)


def whole_head():
    """A cut-out would fill the field of view to its corners, as nothing in a coil does."""
    volume = read_image(str(VOLUME)).values.astype(np.float32)
    head = rescale(volume, SIDE / max(volume.shape))
    return np.pad(head, [((SIDE - n) // 2, (SIDE - n + 1) // 2) for n in head.shape])


def main():
    if not VOLUME.exists():
        sys.exit(f"{VOLUME} is missing. Install Debian's mricron-data.")
    volume = read_image(str(VOLUME)).values.astype(np.float32)
    truth = volume[tuple(slice((n - SIDE) // 2, (n + SIDE) // 2) for n in volume.shape)]
    one_coil, rows = scan_of(truth, 1), []
    for name, planes in (("3D", False), ("Plane by plane", True)):
        run = partial(reconstruct, one_coil, plane_by_plane=planes)
        rows.append((name, psnr(run(refine="off").image, truth), psnr(run().image, truth)))
    print(table(("Solved", "`--refine off`", "No options"), rows))

    truth = whole_head()
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "scan.npy"), scan_of(truth, 8).kspace)
        command = [*GHSN, "reconstruct", "scan.npy", "--axes", "coil,z,y,x", "-o", "image.npy"]
        seconds, peak = timed_command(command, folder)
        quality = psnr(np.load(Path(folder, "image.npy")), truth)
    print(f"\n8 coils, no options: {quality:.2f} dB, {seconds:.0f} s, {peak / 1e9:.2f} GB at peak.")


if __name__ == "__main__":
    main()
