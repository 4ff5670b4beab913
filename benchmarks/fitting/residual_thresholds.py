"""What sound scans leave unexplained, beside the shares at which ghsn warns."""

import sys

from benchmarks.support import cases
from benchmarks.support.measuring import table
from ghsn_cli import read_scan, reconstruct
from ghsn_cli.recon.residual import Residual

SPOKES = {"axes": "sample,shot,coil"}
SCANS = {
    **{f"siemens-{name}.dat": {} for name in ("gre", "grappa", "asymmetric-echo", "vb-pulseq")},
    **{f"ismrmrd-{name}.h5": {} for name in ("4ch-r2", "sparse-header", "spiral")},
    "brain-8ch.cfl": {},
    "brain-8ch-undersampled.npy": {"axes": "coil,y,x"},
    "head-4ch-shifted.mat": {"axes": "y,x,coil"},
    "spiral-8ch.mat": SPOKES | {"key": "data", "matrix": 260},
    "radial-heart-12ch.mat": SPOKES | {"key": "rawdata", "matrix": 256},
    "radial-dynamic-3ch.mat": {
        "axes": "sample,shot,time,coil",
        "key": "testData4D",
        "trajectory_key": "testTrajectory3D",
        "matrix": 144,
    },
}


def scans():
    for name, description in SCANS.items():
        path = cases.data_file(f"raw/{name}")
        trajectory = {"trajectory": path} if "matrix" in description else {}
        yield f"`{name}`", read_scan(path, **description, **trajectory)
    for case in cases.CASES:
        yield cases.label(case), cases.undersampled(*case)[0]


def main():
    shares, check = [], Residual.warn_if_large

    def recording(residual, image, noise, *rest):
        shares.append(residual.share(noise or 0))
        check(residual, image, noise, *rest)

    Residual.warn_if_large, rows = recording, []
    for name, scan in scans():
        if any(word in name for word in sys.argv[1:] or [""]):
            shares.clear()
            result = reconstruct(scan, axes=None if "." in name.split("`")[1] else "coil,y,x")
            rows.append((name, result.residual_to_noise, max(shares), len(result.warnings)))
    print(table(("Scan", "Residual over noise", "Share beyond the noise", "Warnings"), rows))


if __name__ == "__main__":
    main()
