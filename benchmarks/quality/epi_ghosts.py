"""The ghost of two real EPI scans: ghsn's correction, against the usual recipes.

The ghost is the mean magnitude beside the object, along the phase encoding, over that inside it.
Noise counts too. Each image is the root-sum-of-squares of its coils, with no regularisation.
"""

import sys
import warnings

import numpy as np
import pypulseq
import twixtools
from scipy import ndimage, optimize
from scipy.interpolate import CubicSpline

from benchmarks.support.cases import data_file, to_image
from benchmarks.support.measuring import table
from ghsn_cli import read_scan


def along_x(lines, transform=np.fft.ifft):
    return np.fft.fftshift(transform(np.fft.ifftshift(lines, -1)), -1)


def magnitude(kspace):
    return np.linalg.norm(to_image(kspace), axis=0)


def with_phase(kspace, is_reversed, constant, slope):
    """Half of the phase goes to each direction."""
    phase = constant + slope * (np.arange(kspace.shape[-1]) - kspace.shape[-1] // 2)
    signs = np.where(is_reversed, -0.5j, 0.5j)[:, None]
    return along_x(along_x(kspace) * np.exp(signs * phase), np.fft.fft)


def linear(cells, places, values):
    return np.array([np.interp(cells, places, coil) for coil in values])


def cubic(cells, places, values):
    return CubicSpline(places, values, axis=1)(np.clip(cells, places[0], places[-1]))


def read_twix(path):
    return twixtools.read_twix(str(path), verbose=False, parse_pmu=False)[-1]


def navigator_recipe(path, interpolate):
    """Regrid the trapezoid's ramps, then fit a line to the phase between the navigators."""
    scan = read_twix(path)
    protocol, readouts = scan["hdr"]["Meas"], scan["mdb"]
    up, flat, down, delay = (
        protocol[f"alRegrid{name}Time"][0]
        for name in ("Rampup", "Flattop", "Rampdown", "DelaySamples")
    )
    count = readouts[0].data.shape[1]
    times = delay + (np.arange(count) + 0.5) * protocol["aflRegridADCDuration"][0] / count
    places = np.minimum(times, up) ** 2 / (2 * up) + np.maximum(times - up, 0)
    places -= np.maximum(times - up - flat, 0) ** 2 / (2 * down)
    cells = np.linspace(places[0], places[-1], count)
    is_reversed = np.array([each.is_flag_set("REFLECT") for each in readouts])
    is_navigator = np.array([each.is_flag_set("PHASCOR") for each in readouts])
    turned = [each.data[:, :: -1 if each.is_flag_set("REFLECT") else 1] for each in readouts]
    lines = np.stack([interpolate(cells, places, values) for values in turned], axis=1)
    backward, forward = (
        along_x(lines[:, is_navigator & way]).mean(axis=1) for way in (is_reversed, ~is_reversed)
    )
    product = (backward * forward.conj()).sum(axis=0)
    slope = np.angle(np.vdot(product[:-1], product[1:]))
    constant = np.angle(product @ np.exp(-1j * slope * (np.arange(count) - count // 2)))
    kspace = with_phase(lines[:, ~is_navigator], is_reversed[~is_navigator], constant, slope)
    return magnitude(np.stack(turned, axis=1)[:, ~is_navigator]), magnitude(kspace)


def image_recipe(path, interpolate):
    """Regrid along the sequence's k, then take the phase with the least sum of magnitudes."""
    sequence = pypulseq.Sequence()
    with warnings.catch_warnings(action="ignore"):
        sequence.read(str(path.with_suffix(".seq")))
    stored = [each.data for each in read_twix(path)["mdb"]]
    k = sequence.calculate_kspace()[0][:2] * sequence.definitions["FOV"][:2, None]
    kx, ky = k.reshape(2, len(stored), -1)
    order, cells = np.argsort(ky.mean(axis=1)), np.arange(len(stored)) - len(stored) // 2
    kspace = np.stack(
        [interpolate(cells, np.sort(kx[at]), stored[at][:, np.argsort(kx[at])]) for at in order], 1
    )
    is_reversed = (kx[:, 0] > kx[:, -1])[order]

    def image(phase):
        return magnitude(with_phase(kspace, is_reversed, phase[0], phase[1] / len(cells)))

    def cost(phase):
        return image(phase).sum()

    start = min(((0.1, slope) for slope in np.arange(-20.5, 21)), key=cost)
    best = optimize.minimize(cost, start, method="Nelder-Mead")
    return image((0, 0)), image(best.x)


def ghost(image, inside):
    beside = ~ndimage.binary_dilation(inside, iterations=3) & inside.any(axis=0)
    return image[beside].mean() / image[inside].mean()


def main():
    rows, is_worse = [], False
    for name, recipe in ("raw/siemens-epi.dat", navigator_recipe), ("pulseq/epi.dat", image_recipe):
        path = data_file(name)
        (plain, first), (_, second) = recipe(path, linear), recipe(path, cubic)
        kspace = read_scan(path).kspace
        own = magnitude(kspace.reshape(-1, *kspace.shape[-2:]))
        inside = ndimage.binary_fill_holes(second > 0.3 * np.percentile(second, 99))
        ghosts = [ghost(image, inside) for image in (plain, first, second, own)]
        rows.append([name, *(f"{value:.4f}" for value in ghosts)])
        is_worse |= ghosts[-1] > min(ghosts[1:-1])
    print(table(["Scan", "Uncorrected", "Recipe, linear", "Recipe, cubic", "ghsn"], rows))
    return int(is_worse)


if __name__ == "__main__":
    sys.exit(main())
