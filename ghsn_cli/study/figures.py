"""A study's figures: its images and masks, and one case in detail."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import printable
from ghsn_cli.report.description import describe_scan
from ghsn_cli.report.figures import (
    PANEL_INCHES,
    RESULTS_IN_A_ROW,
    TITLE_INCHES,
    middle_planes,
    new_figure,
    render_figure,
    set_title,
)
from ghsn_cli.simulation.blur import BlurredImage
from ghsn_cli.study.design import Case, FigurePlan, Study
from ghsn_cli.study.solving import Trace, default_path, reconstruct, trace_psnr
from ghsn_cli.study.summary import Outcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_NAMES = ("images", "masks", "reconstructions", "scan-lines", "convergence")
PLOT_INCHES = (7.5, 4.2)
DOTS_PER_INCH = 120  # a panel then holds about 256 pixels
MARK_COLOUR = "#ffb000"
DECIBELS_SHOWN = 8  # below the lowest final PSNR; the published iteration starts far lower

Plane = tuple[str, str, NDArray[Any]]  # a label, a line of detail, and the values


def draw_study(study: Study, plan: FigurePlan, outcomes: Outcomes) -> dict[str, bytes]:
    """Each of FIGURE_NAMES as a PNG. Of a volume, the middle plane is shown."""
    truth = study.images[plan.case.image]
    results: list[Plane] = []
    traces: dict[str, tuple[Trace, Trace]] = {}
    for label, cell in study.cells(plan.case).items():
        outcome, request = outcomes[plan.case, label], cell.recipe.request
        weighted = replace(request, alpha_f=outcome.alpha_f, alpha_s=outcome.alpha_s)
        if cell.score_at:
            request = replace(weighted, iterations=cell.score_at[-1])
        elif cell.recipe.best:
            request = weighted
        plane, true_plane = middle_planes(reconstruct(cell.simulation, request).image, truth)
        results.append((label, f"{outcome.scores[-1].psnr:.2f} dB", plane))
        if label in plan.line_methods and request.regulariser.weights:
            published = replace(
                weighted, beta=request.beta or 1, tolerance=0, iterations=plan.published_iterations
            )
            traces[label] = trace_psnr(cell, default_path(weighted)), trace_psnr(cell, published)

    images = [(label, "", middle_planes(each, each)[0]) for label, each in study.images.items()]
    figures = (
        _gallery(images),
        _gallery([_pattern(study, plan.case._replace(mask=label)) for label in study.masks]),
        _reconstructions([("Reference", "", true_plane), *results], plan),
        _scan_lines(true_plane, results, plan),
        _convergence(traces),
    )
    return {
        name: render_figure(figure, "png", DOTS_PER_INCH)
        for name, figure in zip(FIGURE_NAMES, figures, strict=True)
    }


def _pattern(study: Study, case: Case) -> Plane:
    """As `ghsn info` draws it: a trajectory marks its nearest Cartesian points."""
    simulation = study.simulate(case)
    if isinstance(simulation, BlurredImage):
        return case.mask, "PSF", np.pad(middle_planes(simulation.psf, simulation.psf)[0], 1)
    description = describe_scan(simulation.to_scan())
    detail = f"{description.facts['sampled_fraction']:.1%} sampled"
    return case.mask, detail, description.pictures["Mask"].astype(float)


def _panels(count: int, rows_each: int) -> tuple["Figure", list[Any]]:
    """A column of `rows_each` bare axes for each of `count` things."""
    bands = math.ceil(count / RESULTS_IN_A_ROW)
    across = math.ceil(count / bands)
    figure = new_figure((PANEL_INCHES * across, bands * (rows_each * PANEL_INCHES + TITLE_INCHES)))
    grid = figure.subplots(bands * rows_each, across, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    return figure, [column for band in np.split(grid, bands) for column in band.T][:count]


def _grey_scale(plane: NDArray[Any]) -> dict[str, Any]:
    return {"cmap": "gray", "vmin": min(0, plane.min()), "vmax": plane.max()}


def _gallery(planes: list[Plane]) -> "Figure":
    figure, columns = _panels(len(planes), 1)
    for (axes,), (label, detail, plane) in zip(columns, planes, strict=True):
        axes.imshow(plane, **_grey_scale(plane))
        set_title(axes, label, detail)
    return figure


def _reconstructions(planes: list[Plane], plan: FigurePlan) -> "Figure":
    from matplotlib.patches import Rectangle

    top, left, side = plan.zoom
    region = np.s_[top : top + side, left : left + side]
    truth = planes[0][2]
    figure, columns = _panels(len(planes), 2)
    for (whole, zoomed), (label, detail, plane) in zip(columns, planes, strict=True):
        whole.imshow(plane, **_grey_scale(truth))
        zoomed.imshow(plane[region], interpolation="nearest", **_grey_scale(truth[region]))
        set_title(whole, label, detail)
    marked = columns[0][0]
    marked.add_patch(Rectangle((left - 0.5, top - 0.5), side, side, fill=False, color=MARK_COLOUR))
    marked.hlines(top + side // 2, left, left + side - 1, colors=MARK_COLOUR, linestyles=":")
    return figure


def _scan_lines(truth: NDArray[Any], results: list[Plane], plan: FigurePlan) -> "Figure":
    top, left, side = plan.zoom
    row, columns = top + side // 2, np.arange(left, left + side)
    figure = new_figure(PLOT_INCHES)
    values, errors = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    lines = [("Reference", *values.plot(columns, truth[row, columns], "k", linewidth=2))]
    errors.axhline(0, color="k", linewidth=0.5)
    for label, _, plane in results:
        if label in plan.line_methods:
            lines.append((label, *values.plot(columns, plane[row, columns], linewidth=1.2)))
            errors.plot(columns, (plane - truth)[row, columns], linewidth=1.2)
    values.set_ylabel(f"Value in row {row}")
    errors.set(xlabel="Column", ylabel="Error")
    _add_legend(figure, lines)
    return figure


def _convergence(traces: dict[str, tuple[Trace, Trace]]) -> "Figure":
    figure = new_figure(PLOT_INCHES)
    axes = figure.subplots()
    lines = []
    for label, (default, published) in traces.items():
        (line,) = axes.semilogx(*zip(*default, strict=True))
        (dashed,) = axes.semilogx(*zip(*published, strict=True), "--", color=line.get_color())
        lines += [(f"{label}, default", line), (f"{label}, published", dashed)]
    ends = [trace[-1][1] for pair in traces.values() for trace in pair]
    if ends and all(map(math.isfinite, ends)):
        axes.set_ylim(min(ends) - DECIBELS_SHOWN, max(ends) + 1)
    axes.set(xlabel="Time (s)", ylabel="PSNR (dB)")
    axes.grid(alpha=0.3)
    _add_legend(figure, lines)
    return figure


def _add_legend(figure: "Figure", lines: list[Any]) -> None:
    # Labels are set afterwards: Matplotlib would drop one that starts with an underscore.
    legend = figure.legend(
        [line for _, line in lines], ["-"] * len(lines), loc="outside right upper", frameon=False
    )
    for text, (label, _) in zip(legend.get_texts(), lines, strict=True):
        text.set(text=printable(label), parse_math=False, usetex=False)
