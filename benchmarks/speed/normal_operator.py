"""AᴴA with 8 coils, against the same by scipy.fft."""

import time

import numpy as np
from scipy import fft

from benchmarks.support.measuring import Measure
from ghsn_cli.core.pixelwise import coil_groups, collect, expand
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.encoding import Encoding

COILS = 8
# The matrix, the mask's name, the axes along which it varies, and the target.
CASES = [
    *(((n, n), "random points", (0, 1), 2) for n in (256, 320)),
    *(((n, n), "lines", (0,), 4) for n in (256, 320)),
    ((230, 180), "lines", (0,), 2),
    ((128, 128, 128), "a full readout", (0, 1), 2),
    ((257, 256), "lines", (0,), 4),
    ((256, 256), "every fourth line", (0,), 4),
    ((176, 256, 32), "2×2 CAIPIRINHA", (0, 1), 4),
]


def by_scipy(mask, maps, image):
    """With the maps applied by the compiled kernels, a coil at a time."""
    axes, product = range(-mask.ndim, 0), np.zeros_like(image)
    for coils in coil_groups(maps):
        spectrum = fft.fftn(expand(maps, coils, image), axes=axes, overwrite_x=True)
        spectrum *= mask
        collect(maps, coils, fft.ifftn(spectrum, axes=axes, overwrite_x=True), product)
    return product


def mask_of(matrix, name, varying, generator):
    """A quarter of the points: at random, or regular with a centre of 24."""
    places = np.ogrid[tuple(map(slice, matrix))]
    central = [abs(k - n // 2 + 0.5) < 12 for k, n in zip(places, matrix, strict=True)]
    if name == "every fourth line":
        return (places[0] % 4 == 0) | central[0]
    if name == "2×2 CAIPIRINHA":
        return ((places[1] + 2 * places[0]) % 4 == 0) | (central[0] & central[1])
    return generator.random([n if axis in varying else 1 for axis, n in enumerate(matrix)]) < 0.25


def compare(matrix, name, varying):
    """Milliseconds on one thread, each the least of interleaved rounds. No map is zero."""
    generator = np.random.default_rng(0)
    mask = np.broadcast_to(mask_of(matrix, name, varying, generator), matrix)
    values = generator.random((COILS + 1, *matrix, 2), np.float32).view(np.complex64)[..., 0]
    image, maps, weights = values[:1], values[None, 1:], fft.ifftshift(mask).astype(np.float32)
    encoding = Encoding(CartesianFourier(mask), maps)
    ways = (lambda: by_scipy(weights, maps, image), lambda: encoding.normal(image))
    times, products = ([], []), []
    for _ in range(15 if len(matrix) == 2 else 3):
        products.clear()
        for way, taken in zip(ways, times, strict=True):
            start = time.process_time()
            products.append(way())
            taken.append(1e3 * (time.process_time() - start))
    np.testing.assert_allclose(*products, atol=1e-5 * np.abs(products[0]).max())
    return map(min, times)


def measures():
    for matrix, name, varying, target in CASES:
        plain, own = compare(matrix, name, varying)
        name = f"AᴴA with 8 coils against scipy.fft: {'×'.join(map(str, matrix))}, {name}"
        yield Measure(name, plain / own, least=target, detail=f"{own:.2f} and {plain:.2f} ms")
