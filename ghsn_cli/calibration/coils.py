"""From real coils to virtual ones with white noise, and fewer of them where there are many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.model.shapes import Maps

FEWEST_COILS, MOST_COILS = 8, 16  # after compression
KEPT_ENERGY = 0.999
# Keeps a dead coil, or two wired together, from being amplified without limit.
LEAST_NOISE_POWER = 1e-3


def whitening_matrix(noise: NDArray[Any] | None) -> NDArray[Any] | None:
    """W such that W n is white with the same mean power, from noise shaped (coil, sample)."""
    if noise is None or len(noise) == 1 or not noise.any():
        return None
    coils, count = noise.shape
    if count < 4 * coils:
        warn("noise-scan-short", "The noise scan is too short to whiten the coils with.")
        return None
    noise = noise.astype(np.complex128) / np.abs(noise).max()
    powers, vectors = np.linalg.eigh(noise @ noise.conj().T)
    powers = np.maximum(powers / powers.mean(), LEAST_NOISE_POWER)
    return (vectors / np.sqrt(powers)) @ vectors.conj().T


def noise_level_of(noise: NDArray[Any] | None) -> float | None:
    if noise is None or not noise.any():
        return None
    return float(np.sqrt(np.mean(np.abs(noise.astype(np.complex128)) ** 2)))


def most_virtual_coils(coils: int, wanted: int | str = "auto") -> int:
    """`wanted` is a count, "auto" or "all"."""
    return min(
        coils, wanted if isinstance(wanted, int) else MOST_COILS if wanted == "auto" else coils
    )


def may_compress(coils: int, wanted: int | str) -> bool:
    return coils > (FEWEST_COILS if wanted == "auto" else most_virtual_coils(coils, wanted))


def compression_matrix(covariance: NDArray[Any], wanted: int | str = "auto") -> NDArray[Any] | None:
    """Orthonormal rows onto the principal components of the coils' samples."""
    if not may_compress(len(covariance), wanted) or not covariance.any():
        return None
    energies, vectors = np.linalg.eigh(covariance)
    count = most_virtual_coils(len(covariance), wanted)
    if wanted == "auto":
        needed = 1 + np.searchsorted(np.cumsum(energies[::-1]), KEPT_ENERGY * energies.sum())
        count = int(np.clip(needed, FEWEST_COILS, count))
    return None if count >= len(covariance) else vectors[:, ::-1][:, :count].conj().T


def mix_coils(matrix: NDArray[Any] | None, values: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    if matrix is None:
        return values
    mixed = np.tensordot(matrix.astype(np.result_type(values, np.complex64)), values, (1, axis))
    return np.ascontiguousarray(np.moveaxis(mixed, 0, axis))


def root_sum_of_squares(values: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    """Without overflow or underflow in any units."""
    magnitudes = np.abs(values)
    unit = magnitudes.max(initial=0) or 1
    return np.sqrt(np.sum((magnitudes / unit) ** 2, axis=axis)) * unit


def squared_lengths(vectors: NDArray[Any]) -> NDArray[Any]:
    """Over the first axis, in one pass. They are complex, and of a moderate size."""
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    squares = np.einsum("c...,c...->...", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def typical_length(maps: NDArray[Any]) -> float:
    """Of maps shaped (coil, *space), where they see. It is exactly 1 for normalised ones."""
    lengths = root_sum_of_squares(maps)
    if not lengths.any():
        return 1.0
    seen = lengths[lengths > 0.01 * np.quantile(lengths[lengths > 0], 0.99)]
    typical = float(np.median(seen))
    return 1.0 if abs(typical - 1) < 1e-4 else typical


def unmixed(maps: Maps, mixing: NDArray[Any] | None) -> Maps:
    return maps if mixing is None else mix_coils(np.linalg.pinv(mixing), maps, 1)
