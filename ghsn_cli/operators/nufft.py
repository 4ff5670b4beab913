"""Non-Cartesian sampling, by FINUFFT: from images (coil, *space) to samples (coil, sample)."""

import math
import threading
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core import kernels
from ghsn_cli.errors import InputError
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.operators.sampling import Pattern, non_cartesian_pattern
from ghsn_cli.system.threads import in_shares, threads_for

# By precision. In single, the small upsampling makes the FFTs less than half as large.
ACCURACY = {"complex64": {"eps": 1e-4, "upsampfac": 1.25}, "complex128": {"eps": 1e-10}}
DENSITY_STEPS = 3
POINTS_AT_ONCE = 1000  # in 2D, their part of the grid then stays in the cache
LARGE_COIL = 4  # times the values that pay for one of our threads
MOST_TOEPLITZ_PIXELS = 1 << 22  # its grid takes 8 times a volume's memory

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

    @cached_property
    def density_compensation(self) -> NDArray[np.float32]:
        """W: how much of a grid cell each sample has to itself, by Pipe and Menon's iteration.

        Two samples overlap by the square of their rows' inner product in A, whose transform is a
        triangle twice as wide as the image.
        """
        doubled = Nufft(self._points, tuple(2 * size for size in self.matrix))
        triangles = np.ix_(*(1 - np.abs(np.arange(-n, n, dtype="f4")) / n for n in self.matrix))
        weights = np.ones((1, len(self._points)), np.float32)
        for _ in range(DENSITY_STEPS):
            spread = doubled.adjoint(weights)
            for triangle in triangles:
                spread *= triangle
            overlap = 2 ** len(self.matrix) * doubled.forward(spread).real
            weights /= np.maximum(overlap, weights)
        return weights[0]

    def normal_spectrum(self, single_precision: bool) -> NDArray[np.float32] | None:
        """AᴴW A is Toeplitz. Its doubled grid beats two NUFFTs only with the compiled FFT."""
        fits = math.prod(self.matrix) <= MOST_TOEPLITZ_PIXELS
        return self._toeplitz_spectrum if fits and single_precision and kernels.vectors else None

    @cached_property
    def _toeplitz_spectrum(self) -> NDArray[np.float32]:
        from scipy import fft  # `info` needs no scipy

        grid = tuple(fft.next_fast_len(2 * size - 1, real=True) for size in self.matrix)
        point_spread = Nufft(self._points, grid).adjoint(self.density_compensation[None])[0]
        spectrum = fft.fftn(fft.ifftshift(point_spread), overwrite_x=True).real
        return spectrum * (math.sqrt(math.prod(grid)) * self._scale**2)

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
            **ACCURACY[dtype.name],
            **({"spread_max_sp_size": POINTS_AT_ONCE} if len(self.matrix) == 2 else {}),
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
