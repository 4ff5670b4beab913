"""The noise level of a scan that does not state it."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ghsn_cli.core.pixelwise import squared_norm
from ghsn_cli.model.shapes import Samples
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.recon.problem import Problem

OUTER_SHARE = 0.3
IMPLAUSIBLE = 10
HERMITIAN, HALF_NORMAL_MEDIAN = 0.05, 0.6745
PATCH_VALUES = 200  # over all the coils
CENTRE_WIDTH = {2: 32, 3: 12}  # by the number of axes
SIGNAL_SHARE, QUANTILE = 1 / 3, 1 / 4  # of the patches' singular values


def estimate_noise(problem: Problem) -> float:
    """σ: the lower of two estimates that signal can raise."""
    if not isinstance(encoding := problem.operator, Encoding):
        return 0.0
    return min(_from_fine_detail(encoding, problem.samples), _from_patches(problem))


def noise_level(problem: Problem, known: float | None) -> float:
    """σ. A noise scan is taken at its word, unless the data plainly differ."""
    if known is None:
        return estimate_noise(problem)
    if known and IMPLAUSIBLE * known < _from_patches(problem) < math.inf:
        return max(known, estimate_noise(problem))
    return known


def _from_fine_detail(encoding: Encoding, samples: Samples) -> float:
    """From the coil images of the outermost samples.

    Edges are sparse in those images and noise is not, so a median measures the noise. With spare
    coils, only what the maps cannot explain counts. Undersampling spreads the edges, and then the
    estimate is too high.
    """
    transform, maps = encoding.transform, encoding.maps
    radius = np.linalg.norm(transform.frequencies(), axis=1)
    outer = radius >= np.quantile(radius, 1 - OUTER_SHARE)
    detail = transform.subset(outer).adjoint(samples[:, outer])
    freedom = len(detail)
    if freedom == 1 and squared_norm(detail.imag) < HERMITIAN * squared_norm(detail.real):
        # The transform of a real image. This is the level of complex noise with that real part.
        spread = float(np.median(np.abs(detail.real))) / HALF_NORMAL_MEDIAN
        return spread * math.sqrt(2 * detail.size / outer.sum())
    if maps is not None and len(maps) < freedom:
        freedom -= len(maps)
        for each in maps:
            gain = np.maximum(np.sum(np.abs(each) ** 2, axis=0), 1e-20)
            detail -= each * (np.sum(each.conj() * detail, axis=0) / gain)
    energy = np.sum(np.abs(detail) ** 2, axis=0)
    # The median of a sum of n unit exponentials is close to n − 1/3.
    return math.sqrt(float(np.median(energy)) / (freedom - 1 / 3) * energy.size / outer.sum())


def _from_patches(problem: Problem) -> float:
    """From the small singular values of the coils' k-space patches, as ESPIRiT stacks them.

    The signal has low rank, so they follow the Marchenko-Pastur law, whatever the undersampling.
    """
    patches = _central_patches(problem)
    if patches is None:
        return math.inf
    rows, columns = patches.shape
    found = np.linalg.eigvalsh(patches.conj().T @ patches)[round(QUANTILE * columns)]
    rank = SIGNAL_SHARE * columns
    expected = _marchenko_pastur((columns - rank) / (rows - rank), QUANTILE / (1 - SIGNAL_SHARE))
    return math.sqrt(max(found, 0) / (expected * (rows - rank)))


def _central_patches(problem: Problem) -> NDArray[Any] | None:
    """Each fully sampled one as a row. None if they are too few, or for non-Cartesian data."""
    sampling, matrix = problem.operator.sampling, problem.operator.matrix
    coils, count = len(problem.samples), len(matrix)
    if coils == 1 or sampling is None or sampling.has_shots:
        return None
    width, side = CENTRE_WIDTH[count], int((PATCH_VALUES / coils) ** (1 / count) + 1e-6)
    cells = np.rint(sampling.frequencies() * matrix).astype(int) + width // 2
    near = np.all((cells >= 0) & (cells < width), axis=1)
    block = np.full((*[width] * count, coils), np.nan, complex)
    block[tuple(cells[near].T)] = problem.samples[:, near].T
    windows = sliding_window_view(block, (max(side, 1),) * count, tuple(range(count)))
    patches = windows.reshape(math.prod(windows.shape[:count]), -1)
    patches = patches[~np.isnan(patches).any(axis=1)]
    return patches if side > 1 and len(patches) >= 1.5 * patches.shape[1] else None


def _marchenko_pastur(aspect: float, share: float) -> float:
    """The quantile of the eigenvalues of a sample covariance of unit white noise."""
    low, high = (1 - math.sqrt(aspect)) ** 2, (1 + math.sqrt(aspect)) ** 2
    values = np.linspace(low, high, 400)[1:-1]
    mass = np.cumsum(np.sqrt((high - values) * (values - low)) / values)
    return float(np.interp(share, mass / mass[-1], values))
