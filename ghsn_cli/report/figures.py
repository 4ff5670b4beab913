"""Results beside their reference, with error maps."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, printable
from ghsn_cli.report.scores import Scores, compared_planes
from ghsn_cli.report.time_profile import TimeProfile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

FIGURE_FORMATS = ("png", "pdf", "svg")
PANEL_INCHES = 2.2
TITLE_INCHES = 0.55
TITLE_CHARACTERS = 26  # what fits on a line above a panel
RESULTS_IN_A_ROW = 6
DOTS_PER_INCH = 150
ERROR_PERCENTILE = 99.9  # tops the error scale, so that a few pixels do not darken every map


class Panel(NamedTuple):
    label: str
    image: NDArray[Any]
    scores: Scores


def comparison_figure(
    reference: NDArray[Any], panels: Sequence[Panel], axis_names: Sequence[str] = ()
) -> "Figure":
    """The reference, then each result above its error map. Of a volume, the middle plane.

    Below those, a series has its time profiles and their errors. All images share the reference's
    grey scale, and all error maps one colour scale.
    """
    profile = TimeProfile.of(reference, axis_names)
    # For each result, its views; for each view, the result's pixels and the reference's.
    shown = [
        profile.views(panel.image, reference)
        if profile
        else [middle_planes(panel.image, reference)]
        for panel in panels
    ]
    errors = [np.abs(image - truth) for views in shown for image, truth in views]
    largest_error = max(float(error.max()) for error in errors)
    error_limit = max(float(np.percentile(error, ERROR_PERCENTILE)) for error in errors)
    truths = [truth for _, truth in shown[0]]
    black = min(0.0, *(float(truth.min()) for truth in truths))
    white = max(float(truth.max()) for truth in truths)
    grey_scale = {"cmap": "gray", "vmin": black, "vmax": white if white > black else black + 1}
    error_scale = {"cmap": "inferno", "vmin": 0, "vmax": error_limit or largest_error or 1}

    bands, rows = math.ceil(len(panels) / RESULTS_IN_A_ROW), 2 * len(truths)
    across = math.ceil(len(panels) / bands)
    height, width = truths[0].shape
    panel_height = PANEL_INCHES * min(max(height / width, 0.4), 2)
    size = (PANEL_INCHES * (across + 1), bands * len(truths) * (2 * panel_height + TITLE_INCHES))
    figure = new_figure(size)
    grid = figure.subplots(rows * bands, across + 1, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()

    def draw(axes: "Axes", pixels: NDArray[Any], scale: dict[str, Any]) -> "AxesImage":
        # A profile is stretched to the frame's width, and its frames stay distinct.
        stretched: dict[str, Any] = {} if pixels.shape[1] == width else {"interpolation": "nearest"}
        return axes.imshow(pixels, aspect=pixels.shape[1] / width, **scale | stretched)

    plane_count = reference.size // truths[0].size
    position = f"plane {plane_count // 2 + 1} of {plane_count}" if plane_count > 1 else ""
    set_title(grid[0, 0], "Reference", profile.position if profile else position)
    for axes, truth in zip(grid[:rows:2, 0], truths, strict=True):
        draw(axes, truth, grey_scale)
    if profile:
        grid[0, 0].axvline(profile.column, color="gold", linestyle="--", linewidth=0.8)
        set_title(grid[2, 0], "Along the dashed line", f"y down, {profile.along} across")
    for index, (panel, views) in enumerate(zip(panels, shown, strict=True)):
        band, place = divmod(index, across)
        column = grid[rows * band : rows * (band + 1), place + 1]
        scores = f"{panel.scores.psnr:.2f} dB, SSIM {panel.scores.ssim:.3f}"
        set_title(column[0], panel.label, scores)
        for (above, below), (image, truth) in zip(column.reshape(-1, 2), views, strict=True):
            draw(above, image, grey_scale)
            error_map = draw(below, np.abs(image - truth), error_scale)

    bar = figure.colorbar(
        error_map,
        cax=grid[1, 0].inset_axes((0.86, 0.05, 0.07, 0.9)),
        location="left",
        label="Absolute error",
        extend="max" if 0 < error_limit < largest_error else "neither",
    )
    bar.ax.tick_params(labelsize=9)
    return figure


def short_labels(paths: Sequence[str]) -> list[str]:
    """File names without the folder and the extension that they all share."""
    parts = [PurePath(path).parts for path in paths]
    levels = zip(*(each[:-1] for each in parts), strict=False)
    shared_folders = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    names = [PurePath(*each[shared_folders:]) for each in parts]
    same_extension = len({name.suffix for name in names}) == 1
    return [str(name).removesuffix(name.suffix if same_extension else "") for name in names]


def figure_format_of(path: str | PurePath) -> str:
    """The format that a figure's extension asks for."""
    extension = PurePath(path).suffix.lower().removeprefix(".")
    if extension not in FIGURE_FORMATS:
        choices = ", ".join(f".{name}" for name in FIGURE_FORMATS)
        raise InputError(f"{path}: not a figure's file name. End it in one of: {choices}.")
    return extension


def new_figure(inches: tuple[float, float]) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=inches, layout="constrained")


def render_figure(figure: "Figure", figure_format: str, dpi: int = DOTS_PER_INCH) -> bytes:
    """The figure as the contents of a file."""
    contents = io.BytesIO()
    # Matplotlib warns, with lines of source code, about each letter that its font lacks.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(contents, format=figure_format, dpi=dpi)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn("figure", f"in the figure: {message}")
    return contents.getvalue()


def middle_planes(image: NDArray[Any], reference: NDArray[Any]) -> list[NDArray[np.float64]]:
    # Copies, so that the volumes in double precision can be freed.
    return [planes[len(planes) // 2].copy() for planes in compared_planes(image, reference)]


def set_title(axes: "Axes", label: str, detail: str) -> None:
    lines = textwrap.wrap(printable(label), TITLE_CHARACTERS)
    # A label is a user's text: dollar signs in it are not mathematics.
    axes.set_title("\n".join([*lines, detail]), fontsize=10, parse_math=False, usetex=False)
