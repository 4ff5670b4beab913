"""Rough images of a series, which start its solve or are judged on held-out samples."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.core.admm.low_rank import BLOCK_SIDE, shrink_blocks
from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.operators.fourier import last_axes
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.phase import smooth_phase
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.series.problem import Series
from ghsn_cli.recon.start import ROUGH_TOLERANCE, rough_weight, with_weights

START_ITERATIONS = 20
START_LEVELS = 1.0, 0.05  # first and last, as shares of the mean gradient magnitude
MIRRORINGS = 4
FEWEST_UNPAIRED = 3  # lines that lack their mirror: an even matrix has one, sparse sampling more


def rough_image(frame: Problem, noise: float, bounds: Bounds | None = None) -> Images:
    """One frame, unfolded by its coils and then by GHS-1."""
    plan = Plan(real=frame.real, bounds=bounds, tolerance=ROUGH_TOLERANCE)
    return solve(frame, with_weights(plan, rough_weight(frame, noise)), frame.unfolded).image


def low_rank_start(series: Series, noise: float, iterations: int = START_ITERATIONS) -> Images:
    """A rough image, from the mean one: accelerated gradient steps, with a falling threshold."""
    bound = series.frames[0].operator.max_eigenvalue
    image = ahead = np.concatenate([_mean_image(series, noise)] * len(series.frames))
    levels = np.geomspace(*START_LEVELS, iterations) * series.mean_gradient * series.noise_edge
    for n, threshold in enumerate((levels**2).tolist()):
        stepped = ahead + (series.zero_filled - series.normal(ahead)) / bound
        last, image = image, low_rank_blocks(series, stepped, partial(_wiener, threshold), n)
        ahead = image + n / (n + 3) * (image - last)
    return image


def low_rank_blocks(
    series: Series, image: Images, gain: Callable[[NDArray[Any]], NDArray[Any]], tiling: int
) -> Images:
    """Scale each block's singular values σ by gain(σ²). Each `tiling` moves the blocks' edges."""
    side, dimensions = BLOCK_SIDE[len(series.spacing)], len(series.spacing)
    shifts = (3 * tiling, 5 * tiling + tiling // side, tiling)[:dimensions]
    shrunk, _ = shrink_blocks(series.by_frame(image), gain, tuple(at % side for at in shifts))
    return shrunk.reshape(image.shape)


def _wiener(threshold: float, squares: NDArray[Any]) -> NDArray[Any]:
    return squares / (squares + threshold)


def _mean_image(series: Series, noise: float) -> Images:
    """Low rank cannot fill a line that no frame has, so the coils and a spatial prior do."""
    if series.frames[0].blur is not None:
        return np.asarray(series.by_frame(series.first_guess).mean(axis=0))
    if (pooled := _pooled(series)) is not None:
        if pooled.samples.shape[1] == math.prod(series.operator.matrix):
            return pooled.zero_filled
        return rough_image(pooled, noise)
    axes, total = last_axes(len(series.spacing)), series.by_frame(series.zero_filled).sum(axis=0)
    mean = fft.ifftn(fft.fftn(total, axes=axes) / np.maximum(_coverage(series), 1), axes=axes)
    return series.constrained(mean)


def _pooled(series: Series) -> Problem | None:
    """The mean of Cartesian frames' samples, as one frame."""
    first, counts = series.frames[0], _coverage(series)
    totals = np.zeros((len(first.samples), counts.size), first.samples.dtype)
    for frame in series.frames:
        if not isinstance(grid := frame.operator.sampling, CartesianFourier):
            return None
        totals[:, grid.indices] += frame.samples
    assert isinstance(first.operator, Encoding)
    union = CartesianFourier(fft.fftshift(counts > 0))
    samples = totals.take(union.indices, axis=1) / counts.take(union.indices)
    return replace(first, operator=Encoding(union, first.operator.maps), samples=samples)


def _coverage(series: Series) -> NDArray[np.float32]:
    """How many frames sample each frequency, in the FFT's order."""
    matrix = series.operator.matrix
    counts = np.zeros(math.prod(matrix), np.float32)
    for frame in series.frames:
        assert frame.operator.sampling is not None
        cells = np.rint(frame.operator.sampling.frequencies() * matrix).astype(int)
        places = np.ravel_multi_index(tuple(cells.T), matrix, "wrap")
        weights = np.broadcast_to(frame.operator.density_compensation, len(places))
        counts += np.minimum(np.bincount(places, weights, counts.size), 1)
    return counts.reshape(matrix)


def fill_partial_fourier(series: Series, image: Images) -> Images:
    """Fill the side of k-space that no frame reaches, by POCS with each frame's smooth phase φ.

    The mirror image exp(2iφ) x* stands in there, times its least-squares gain where both sides
    were sampled. So a phase that is not smooth fills in little.
    """
    if series.real or not isinstance(series.frames[0].operator.sampling, CartesianFourier):
        return image
    missing, paired = _sides(_coverage(series) > 0)
    if not missing.any():
        return image
    axes = last_axes(missing.ndim)

    def fill(frame: Problem, own: Images) -> Images:
        spectrum, twice = fft.fftn(own, axes=axes), smooth_phase(own) ** 2
        for _ in range(MIRRORINGS):
            mirror = fft.fftn(twice * own.conj(), axes=axes)
            known, guess = spectrum[:, paired], mirror[:, paired]
            gain = np.vdot(guess, known).real / max(np.vdot(guess, guess).real, 1e-30)
            spectrum[:, missing] = float(np.clip(gain, 0, 1)) * mirror[:, missing]
            own = fft.ifftn(spectrum, axes=axes)
        return own

    return series.each(fill, image)


def _sides(sampled: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The frequencies beyond the short side's edge, and the outer half of those within it."""
    missing, outer = np.zeros_like(sampled), np.zeros_like(sampled)
    within = np.ones_like(sampled)
    for k in np.ix_(*(np.rint(fft.fftfreq(n) * n) for n in sampled.shape)):
        reached = np.broadcast_to(k, sampled.shape)[sampled]
        low, high = reached.min(), reached.max()
        if abs(low + high) >= FEWEST_UNPAIRED:
            edge = min(-low, high)
            missing |= ((k < low) | (k > high)) & (np.abs(k) > edge)
            within &= np.abs(k) <= edge
            outer |= np.abs(k) > edge / 2
    return missing, outer & within
