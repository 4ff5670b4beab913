"""Simulated scans of the sizes that scanners write. The head is from Debian's `mricron-data`."""

import struct
from pathlib import Path

import h5py
import nibabel
import numpy as np
from scipy import fft

from benchmarks.support import phantoms
from tests.support import ismrmrd_files as mrd
from tests.support import twix_files as twix

HEAD = Path("/usr/share/mricron/templates/ch2.nii.gz")
SIGMA, CORRELATION = 4, 0.3  # the latter between neighbouring coils
CENTRE, NOISE_READOUTS = 24, 8
ROWS_AT_ONCE = 4
MRD_NOISE, MRD_REFERENCE, MRD_REFERENCE_AND_IMAGE = 19, 20, 21


def head(shape):
    volume = np.asarray(nibabel.load(HEAD).dataobj, "f4")
    return phantoms.resized(np.pad(volume, 8), shape).clip(0)


def write_mprage(path, shape, coils, steps=(1, 2)):
    """Twix for .dat, or ISMRMRD for .mrd, of 1 mm voxels. Returns the true magnitude.

    `shape` is (z, y, x) and `steps` the acceleration along (z, y). Readouts are oversampled twice.
    """
    write = {".dat": _write_twix, ".mrd": _write_ismrmrd}[Path(path).suffix]
    truth, noise = head(shape), _noise_source(coils)
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in shape[:2]))
    regular, central = np.ones((2, *shape[:2]), bool)
    for offset, step in zip(offsets, steps, strict=True):
        regular &= offset % step == 0
        central &= (step == 1) | ((offset >= -CENTRE // 2) & (offset < CENTRE // 2))

    def lines():
        """Each one's (coil, sample), z and y, and whether it is a reference and an image line."""
        sampled = regular | central
        for y, plane in _kspace_planes(truth, coils, np.flatnonzero(sampled.any(axis=0))):
            partitions = np.flatnonzero(sampled[:, y])
            values = noise((len(partitions), 2 * shape[2]))
            for at, z in enumerate(partitions):
                yield values[:, at] + plane[:, z], z, y, central[z, y], regular[z, y]

    noise_scan = [noise((2 * shape[2],)) for _ in range(NOISE_READOUTS)]
    write(Path(path), shape, steps, noise_scan, lines())
    return truth


def _noise_source(coils):
    rng, numbers = np.random.default_rng(0), np.arange(coils)
    mixing = np.linalg.cholesky(CORRELATION ** abs(numbers - numbers[:, None]))
    mixing = (mixing * SIGMA / 2**0.5).astype("f4")

    def noise(shape):
        white = rng.standard_normal((coils, 2 * np.prod(shape)), "f4")
        return (mixing @ white).view("c8").reshape(coils, *shape)

    return noise


def _coil_factors(coils, shape):
    """A loop coil is a product of one factor for each axis. Each is shaped (coil, size)."""
    factors = []
    for axis, size in enumerate(shape):
        edge = tuple(size if each == axis else 1 for each in range(3))
        factors.append(np.array([phantoms.loop_coil(n, coils, edge).ravel() for n in range(coils)]))
    # Every edge starts at the same corner, whose gain must count only once.
    return factors[0], *(each / each[:, :1] for each in factors[1:])


def _centring(size, padded):
    """The phases before and after a plain FFT to `padded` points that centre it."""
    before = np.arange(size) * (padded // 2)
    after = (np.arange(padded) - padded // 2) * (size // 2)
    return (np.exp(2j * np.pi * turns / padded).astype("c8") for turns in (before, after))


def _kspace_planes(image, coils, rows):
    """Each of these rows of k-space, with its (coil, z, x). The whole is never held."""
    depth, height, width = image.shape
    along_z, along_y, along_x = factors = _coil_factors(coils, image.shape)
    power = np.einsum("cz,cy,cx->yzx", *(abs(each) ** 2 for each in factors), optimize=True)
    weighted = (image.transpose(1, 0, 2) / np.sqrt(power)).reshape(height, -1)
    (z_before, z_after), (x_before, x_after) = _centring(depth, depth), _centring(width, 2 * width)
    gains = (along_z * z_before)[:, :, None] * (along_x * x_before)[:, None]
    after = z_after[:, None] * x_after
    for start in range(0, len(rows), ROWS_AT_ONCE):
        some = rows[start : start + ROWS_AT_ONCE]
        turns = np.outer(some - height // 2, np.arange(height) - height // 2) / height
        waves = np.exp(-2j * np.pi * turns)[:, None] * along_y / height**0.5
        parts = np.stack([waves.real, waves.imag], 1).astype("f4").reshape(-1, height) @ weighted
        for row, (real, imag) in zip(some, parts.reshape(-1, 2, *gains.shape), strict=True):
            plane = np.empty_like(gains)
            plane.real, plane.imag = real, imag
            plane *= gains
            plane = fft.fft(plane, axis=1, norm="ortho", overwrite_x=True)
            plane = fft.fft(plane, 2 * width, norm="ortho")
            plane *= after
            yield row, plane


def _write_twix(path, shape, steps, noise_scan, lines):
    depth, height, width = shape
    protocol = {
        "tSequenceFileName": r'"%SiemensSeq%\tfl"',
        "sKSpace.ucDimension": 4,
        "sKSpace.lBaseResolution": width,
        "sKSpace.lPhaseEncodingLines": height,
        "sKSpace.lPartitions": depth,
        "sKSpace.lImagesPerSlab": depth,
        "sSliceArray.asSlice[0].dThickness": float(depth),
        "sSliceArray.asSlice[0].dPhaseFOV": float(height),
        "sSliceArray.asSlice[0].dReadoutFOV": float(width),
        "sPat.lAccelFact3D": steps[0],
        "sPat.lAccelFactPE": steps[1],
        "sPat.ucRefScanMode": 2,
    }
    first = twix.measurement(protocol, [twix.block(each, [twix.NOISE]) for each in noise_scan])
    twix.write_twix(path, first)
    end, centre = twix.block(np.zeros((1, 16)), [twix.ACQEND]), (depth // 2, height // 2, width)
    with path.open("r+b") as file:
        start = file.seek(-len(end), 2) + len(end) - len(first)
        for values, z, y, is_reference, is_image in lines:
            flags = [twix.REFERENCE_AND_IMAGE if is_image else twix.REFERENCE] * int(is_reference)
            file.write(twix.block(values, flags, centre, line=y, partition=z))
        file.write(end)
        length = file.tell() - start
        file.seek(24)  # the measurement's length, in the file's directory
        file.write(struct.pack("<Q", length))


def _write_ismrmrd(path, shape, steps, noise_scan, lines):
    encoded = (*shape[:2], 2 * shape[2])
    factors = "".join(
        f"<kspace_encoding_step_{n}>{step}</kspace_encoding_step_{n}>"
        for n, step in ((1, steps[1]), (2, steps[0]))
    )
    encoding = mrd.space("reconSpace", shape, shape) + (
        "<trajectory>cartesian</trajectory><parallelImaging>"
        f"<accelerationFactor>{factors}</accelerationFactor>"
        "<calibrationMode>embedded</calibrationMode></parallelImaging>"
    )
    rows = [mrd.readout(each, flags=[MRD_NOISE]) for each in noise_scan]
    with h5py.File(path, "w") as file:
        xml = mrd.header(encoded, encoded, encoding)
        file.create_dataset("dataset/xml", data=[xml], dtype=h5py.string_dtype())
        # The ISMRMRD library gives each readout a chunk of its own.
        table = file.create_dataset(
            "dataset/data", (0,), rows[0].dtype, maxshape=(None,), chunks=(1,)
        )

        def flush():
            table.resize((len(table) + len(rows),))
            table[-len(rows) :] = np.concatenate(rows)
            rows.clear()

        for values, z, y, is_reference, is_image in lines:
            if len(rows) >= shape[0]:
                flush()
            flags = [MRD_REFERENCE_AND_IMAGE if is_image else MRD_REFERENCE] * int(is_reference)
            rows.append(mrd.readout(values, y, z, flags))
        flush()
