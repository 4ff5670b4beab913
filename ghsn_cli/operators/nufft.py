"""Non-Cartesian sampling, by FINUFFT: from images (coil, *space) to samples (coil, sample)."""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core import kernels
from ghsn_cli.errors import InputError
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.operators.sampling import Pattern, non_cartesian_pattern
from ghsn_cli.system.memory import ALWAYS_AVAILABLE, available_memory
from ghsn_cli.system.threads import in_shares, threads_for

# By precision. In single, the small upsampling makes the FFTs less than half as large.
ACCURACY = {"complex64": {"eps": 1e-4, "upsampfac": 1.25}, "complex128": {"eps": 1e-10}}
DENSITY_STEPS = 3
POINTS_AT_ONCE = {2: 1000, 3: 5000}  # by the axes: their part of the grid then stays in the cache
LARGE_COIL = 4  # times the values that pay for one of our threads
TOEPLITZ_BYTES = 24  # at its peak, for each point of the doubled grid
TOEPLITZ_SHARE = 0.5  # of the available memory: the solver's arrays come after it

_last = threading.local()  # a plan serves one thread


def shared_nufft(points: NDArray[Any], matrix: tuple[int, ...], shots: NDArray[np.intp]) -> "Nufft":
    """The last frame's, with its plans and density compensation, if the trajectory is the same."""
    last = getattr(_last, "nufft", None)
    if last is None or not last.is_for(points, matrix, shots):
        _last.nufft = last = Nufft(points, matrix, shots)
    return last


def release_shared_nufft() -> None:
    _last.nufft = None


class Nufft(LinearOperator):
    """Σ_r g(r) exp(−2πi k·(r − n//2)) / √pixels at each point k, in cycles per pixel."""

    has_shots = True

    def __init__(
        self, points: NDArray[Any], matrix: tuple[int, ...], shots: NDArray[np.intp] | None = None
    ) -> None:
        """`points` is shaped (sample, axis), and `shots` says which shot each belongs to."""
        if not np.isfinite(points).all():
            raise InputError("the trajectory has NaN or infinite coordinates. Remove them.")
        self.matrix = tuple(matrix)
        self._points = np.asarray(points, np.float64)
        self._shots = np.zeros(len(points), np.intp) if shots is None else shots
        self._scale = 1 / math.sqrt(math.prod(matrix))
        self._plans: dict[tuple[int, int, int, str], Any] = {}

    def is_for(self, points: NDArray[Any], matrix: tuple[int, ...], shots: NDArray[Any]) -> bool:
        pairs = (self.matrix, matrix), (self._points, points), (self._shots, shots)
        return all(np.array_equal(*pair) for pair in pairs)

    def frequencies(self) -> NDArray[np.float64]:
        return self._points

    def pattern(self, real: bool) -> Pattern:
        return non_cartesian_pattern(
            self._points, self._shots, self.density_compensation, self.matrix
        )

    def subset(self, keep: NDArray[np.bool_]) -> "Nufft":
        return Nufft(self._points[keep], self.matrix, self._shots[keep])

    def forward(self, image: NDArray[Any], overwrite: bool = False) -> NDArray[Any]:
        return self._execute(2, image)

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]:
        return self._execute(1, samples)

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        if self.normal_spectrum(np.finfo(image.dtype).bits == 32) is None:
            return super().normal(image)
        return self._convolution(image)

    @cached_property
    def _convolution(self) -> Callable[[NDArray[Any]], NDArray[Any]]:
        from ghsn_cli.core.normal import NormalOperator  # `info` needs no scipy

        assert self._normal_spectrum is not None
        return NormalOperator(self._normal_spectrum, self.matrix)

    @cached_property
    def density_compensation(self) -> NDArray[np.float32]:
        """W: how much of a grid cell each sample has to itself, by Pipe and Menon's iteration.

        Two samples overlap by the square of their rows' inner product in A, whose transform is a
        triangle twice as wide as the image.
        """
        first, *others = self.matrix
        lags, turn = self._one_sided([2 * size for size in others])
        mirrored = 2 - 2 * np.arange(first, dtype="f4") / first
        mirrored[0] = 1  # each further lag also stands for its mirror
        triangles = np.ix_(
            mirrored, *(1 - np.abs(np.arange(-n, n, dtype="f4")) / n for n in others)
        )
        weights = np.ones((1, len(self._points)), np.float32)
        for _ in range(DENSITY_STEPS):
            spread = lags.adjoint(weights * turn)
            for triangle in triangles:
                spread *= triangle
            overlap = 2 ** len(others) * (lags.forward(spread) * turn.conj()).real
            weights /= np.maximum(overlap, weights)
        return weights[0]

    def normal_spectrum(self, single_precision: bool) -> NDArray[np.float32] | None:
        """AᴴW A is Toeplitz. Its doubled grid beats two NUFFTs only with the compiled FFT."""
        return self._normal_spectrum if single_precision and kernels.vectors else None

    @cached_property
    def _normal_spectrum(self) -> NDArray[np.float32] | None:
        """None if the doubled grid does not fit. NUFFTs give the same product, more slowly."""
        need = TOEPLITZ_BYTES * math.prod(2 * size for size in self.matrix)
        if need > ALWAYS_AVAILABLE and need > TOEPLITZ_SHARE * available_memory():
            return None
        return self.toeplitz_spectrum(self.density_compensation)

    def toeplitz_spectrum(self, weights: NDArray[np.float32]) -> NDArray[np.float32]:
        """Of Aᴴ diag(weights) A, with DC first, on a grid about twice as wide as the image."""
        from scipy import fft  # `info` needs no scipy

        grid = [fft.next_fast_len(2 * size - 1, real=True) for size in self.matrix]
        lags, turn = self._one_sided(grid[1:])
        gain = self._scale**2 / lags._scale
        point_spread = lags.adjoint((gain * weights * turn)[None])[0]
        del lags  # and FINUFFT's grid with it
        others, threads = range(1, len(grid)), threads_for(point_spread.size)
        point_spread = fft.ifftshift(point_spread, others)
        across = fft.fftn(point_spread, axes=others, overwrite_x=True, workers=threads)
        return np.asarray(fft.hfft(across, grid[0], 0, workers=threads))

    def _one_sided(self, others: list[int]) -> tuple["Nufft", NDArray[np.complex64]]:
        """A transform to the lags from 0 up on the first axis, and the phase to give its samples.

        The point spread of real weights is Hermitian, so that half of it is enough.
        """
        first = self.matrix[0]
        turn = np.exp(2j * np.pi * (first // 2) * self._points[:, 0]).astype(np.complex64)
        return Nufft(self._points, (first, *others)), turn

    def _execute(self, kind: int, values: NDArray[Any]) -> NDArray[Any]:
        """FINUFFT's threads spin as they wait, so they get only a large coil. Ours share coils."""
        values = np.ascontiguousarray(values, np.result_type(values, np.complex64))
        shape = self.matrix if kind == 1 else (len(self._points),)
        transformed, pixels = np.empty((len(values), *shape), values.dtype), math.prod(self.matrix)
        threads = threads_for(pixels // LARGE_COIL) if len(values) == 1 else 1

        def work(first: int, last: int) -> None:
            key = (kind, first, last, values.dtype.name)
            if key not in self._plans:
                self._plans[key] = self._plan(kind, last - first, values.dtype, threads)
            self._plans[key].execute(values[first:last], transformed[first:last])
            transformed[first:last] *= self._scale

        in_shares(work, len(values), len(values) * pixels)
        return transformed

    def _plan(self, kind: int, coils: int, dtype: np.dtype[Any], threads: int) -> Any:
        plan = _finufft().Plan(
            kind,
            self.matrix,
            coils,
            dtype=dtype.name,
            nthreads=threads,
            showwarn=0,  # it counts physical cores, and would print a line for each plan
            spread_max_sp_size=POINTS_AT_ONCE.get(len(self.matrix), 0),
            **ACCURACY[dtype.name],
        )
        plan.setpts(*(2 * np.pi * self._points.T).astype(np.finfo(dtype).dtype, order="C"))
        return plan


def _finufft() -> ModuleType:
    try:
        import finufft
    except ImportError as error:
        raise InputError(
            "radial, spiral and other trajectories need FINUFFT, which is optional because it "
            'contains GPL code. Install it with: pip install "finufft>=2.3"'
        ) from error
    return finufft
