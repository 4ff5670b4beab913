"""Cartesian and non-Cartesian sampling patterns. Nothing heavy is imported until one is made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.parsing import parse_choice, parse_number

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ghsn_cli.model.scan import Trajectory

DEFAULT_SAMPLING = "tsp"
DEFAULT_DENSITY = 0.18
DENSITY_TOLERANCE = 0.002  # a mask further than this from the requested density gets a note


@dataclass(frozen=True)
class Sampling:
    """A pattern, drawn by `draw_mask(shape, density, generator)` in `module` of this package."""

    summary: str
    module: str | None  # None samples everything
    planar: bool = False  # drawn on two axes: y,x of a slice, or z,y of a volume


SAMPLINGS = {
    "tsp": Sampling("one travelling-salesman curve, as in the paper", "tsp", planar=True),
    "lines": Sampling("whole readouts along x, denser near the centre", "lines"),
    "poisson": Sampling("a variable-density Poisson disc", "poisson", planar=True),
    "full": Sampling("every point", None),
}
# Drawn by `draw_points(shape, density, shots, generator)`. In a volume, planar ones are stacked.
NON_CARTESIAN_SAMPLINGS = {
    "radial": Sampling("spokes at even angles", "radial"),
    "spiral": Sampling("interleaved spirals, denser near the centre", "spiral", planar=True),
    "tsp-curve": Sampling("the travelling-salesman curve, non-Cartesian", "tsp", planar=True),
}


def parse_sampling(name: str, value: Any) -> str:
    return parse_choice(name, value, SAMPLINGS | NON_CARTESIAN_SAMPLINGS)


def parse_density(name: str, value: Any) -> float:
    """The fraction of k-space to sample, from 0.18 or `18%`."""
    text = str(value).strip()
    percent = text.endswith("%")
    density = parse_number(name, text[:-1]) / 100 if percent else parse_number(name, value)
    if not 0 < density <= 1:
        meant_percent = not percent and 1 < density <= 100
        example = density if meant_percent else 18
        raise InputError(
            f"{name} must be a fraction above 0 and at most 1, not {value}. "
            f"Write {example / 100:g} or {example:g}%."
        )
    return density


def make_mask(
    shape: Sequence[int],
    sampling: str = DEFAULT_SAMPLING,
    density: float = DEFAULT_DENSITY,
    seed: int = 0,
    quiet: bool = False,
) -> NDArray[np.bool_]:
    """A mask of `shape`, ([z,] y, x), with DC at n // 2. The same seed gives the same mask.

    In a volume the pattern lies in z,y and the readout, x, is fully sampled.
    """
    import numpy as np

    sizes, pattern = tuple(shape), SAMPLINGS[sampling]
    generator = np.random.default_rng(seed)
    if pattern.module is None or density == 1:
        return np.ones(sizes, bool)

    draw_mask = import_module(f"{__name__}.{pattern.module}").draw_mask
    grid = sizes[1:] if sizes[:-2] == (1,) else sizes
    if pattern.planar and len(grid) == 3:
        mask = np.repeat(draw_mask(grid[:2], density, generator)[..., None], grid[2], axis=2)
    else:
        mask = draw_mask(grid, density, generator).reshape(sizes)
    if abs(mask.mean() - density) > DENSITY_TOLERANCE and not quiet:
        note(
            "density-rounded",
            f"Sampling {100 * mask.mean():.1f}%: the nearest to {100 * density:g}% that this "
            f"pattern allows at {shape_text(sizes)}.",
        )
    return mask


def make_trajectory(
    shape: tuple[int, ...], sampling: str, density: float, shots: int | None = None, seed: int = 0
) -> Trajectory:
    """About `density` times as many samples as pixels. A stack has `shots` in each plane."""
    import numpy as np

    from ghsn_cli.model.scan import Trajectory

    pattern = NON_CARTESIAN_SAMPLINGS[sampling]
    draw_points = import_module(f"{__name__}.{pattern.module}").draw_points
    grid = shape[-2:] if pattern.planar else shape
    points = draw_points(grid, density, shots, np.random.default_rng(seed))
    if len(grid) < len(shape):
        heights = (np.arange(shape[0]) - shape[0] // 2) / shape[0]
        points = np.concatenate([np.insert(points, 0, height, axis=-1) for height in heights])
    return Trajectory(points, shape)
