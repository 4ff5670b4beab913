"""One page to check a result by."""

import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import printable
from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.report.figures import new_figure

MOST_MAPS, MOST_WARNINGS, LINE_WIDTH = 16, 6, 125


def report_page(result: ResultRecord) -> Any:
    """The image, sampling, maps and residual of the middle frame; the convergence of all."""
    figure = new_figure((11, 9))
    grid = figure.add_gridspec(3, 3, height_ratios=(1, 1, 0.45))
    image = _middle_plane(NamedArray(result.image, result.axes))
    pictures = result.pictures
    peak = float(np.abs(image).max()) or 1.0
    _show(figure.add_subplot(grid[0, 0]), "Image", image)
    _show(figure.add_subplot(grid[0, 1]), "Image, 5 times as bright", image, peak / 5)
    _show(figure.add_subplot(grid[0, 2]), "Sampling", pictures.get("sampling"))
    maps = _montage(result)
    _show(figure.add_subplot(grid[1, 0]), "Coil maps" if maps is not None else "No coil maps", maps)
    residual = pictures.get("residual")
    top = 0.0 if residual is None else float(residual.max())
    _show(figure.add_subplot(grid[1, 1]), f"Residual, up to {top / peak:.1%} of the peak", residual)
    _draw_convergence(figure.add_subplot(grid[1, 2]), result)
    axes = figure.add_subplot(grid[2, :])
    axes.set_axis_off()
    axes.text(0, 1, _text(result), va="top", family="monospace", size=9, parse_math=False)
    return figure


def _middle_plane(array: NamedArray, **position: int) -> NDArray[Any]:
    middle = {name: size // 2 for name, size in array.sizes.items()}
    return array.read(middle | position, [name for name in array.sizes if name in ("y", "x")])


def _montage(result: ResultRecord) -> NDArray[Any] | None:
    if result.maps is None:
        return None
    maps = NamedArray(result.maps, result.map_axes)
    count = min(maps.sizes["coil"], MOST_MAPS)
    planes = [np.abs(_middle_plane(maps, set=0, coil=coil)) for coil in range(count)]
    columns = int(np.ceil(np.sqrt(count)))
    planes += [0 * planes[0]] * (-count % columns)
    return np.block([planes[at : at + columns] for at in range(0, len(planes), columns)])


def _show(axes: Any, title: str, plane: NDArray[Any] | None, white: float | None = None) -> None:
    axes.set_title(title, size=10)
    if plane is None:
        axes.set_axis_off()
    else:
        axes.set(xticks=[], yticks=[])  # the frame stays, since a full mask is all white
        axes.imshow(np.abs(plane.astype(complex)), cmap="gray", vmin=0, vmax=white)


def _draw_convergence(axes: Any, result: ResultRecord) -> None:
    axes.set_title("Convergence", size=10)
    axes.set_xlabel("Iteration, before refinement" if result.refine else "Iteration")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    for name in ("primal_residual", "dual_residual") if result.iterations else ():
        worst = np.fmax.reduce(result.history[name].reshape(-1, result.iterations))
        values = np.maximum(worst, 1e-12)
        axes.semilogy(np.arange(1, len(worst) + 1), values, ".-", label=name.replace("_", " "))
        axes.legend(frameon=False)


def _text(result: ResultRecord) -> str:
    settings = result.config
    listed = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in settings.items())
    paragraphs = ["Settings: " + ", ".join(listed)]
    if result.residual_to_noise is not None:
        paragraphs.append(f"The residual is {result.residual_to_noise:.2f} times the noise.")
    paragraphs += [f"Warning: {text}" for text in result.warnings[:MOST_WARNINGS]]
    if hidden := len(result.warnings[MOST_WARNINGS:]):
        paragraphs.append(f"{hidden} more warnings are stored in the result.")
    paragraphs += ["No warnings."] * (not result.warnings)
    return "\n".join(textwrap.fill(printable(each), LINE_WIDTH) for each in paragraphs)
