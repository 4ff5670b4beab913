"""A file's description as text, and as a figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ghsn_cli.errors import printable, shape_text
from ghsn_cli.report.description import Description
from ghsn_cli.report.figures import TITLE_INCHES, new_figure, set_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANEL_INCHES = 4
WHITE_PERCENTILE = 99.8  # so that a few bright pixels do not darken a preview


def overview_text(facts: Mapping[str, Any]) -> str:
    """One fact a line."""
    lines = {name.capitalize(): facts[name] for name in ("file", "format", "content")}
    lines["Axes"] = ",".join(facts["axes"] or ["not named"])
    if choices := facts.get("likely_axes"):
        lines["Axes"] += f"; likely ⟨axes={' or '.join(choices)}⟩"
    lines |= _scan_lines(facts) if facts["content"] == "scan" else _array_lines(facts)
    if shape := facts.get("psf_shape"):
        lines["PSF"] = shape_text(shape)
        if (level := facts["noise_level"]) is not None:
            lines["Noise"] = f"{level:.3g}, {facts['noise_model'].capitalize()}"
    if size := facts.get("voxel_size"):
        lines["Voxel size"] = " x ".join(f"{mm:.4g}" for mm in size.values()) + " mm (z,y,x)"
    width = max(map(len, lines)) + 2
    return "".join(f"{name:{width}}{printable(str(text))}\n" for name, text in lines.items())


def overview_figure(description: Description) -> "Figure":
    pictures = description.pictures
    size = (PANEL_INCHES * len(pictures), PANEL_INCHES + TITLE_INCHES)
    figure = new_figure(size)
    voxel = description.facts.get("voxel_size")
    panels = figure.subplots(1, len(pictures), squeeze=False).flat
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        values = picture.astype(np.float64)
        white = np.percentile(values, WHITE_PERCENTILE) or values.max() or 1
        to_scale = voxel and picture.dtype.kind != "b" and min(voxel["y"], voxel["x"]) > 0
        aspect = voxel["y"] / voxel["x"] if voxel and to_scale else 1
        axes.imshow(values, cmap="gray", vmin=min(0, values.min()), vmax=white, aspect=aspect)
        axes.set(xticks=[], yticks=[])
        set_title(axes, title, shape_text(picture.shape))
    return figure


def _scan_lines(facts: Mapping[str, Any]) -> dict[str, Any]:
    lines = {"Matrix": shape_text(facts["matrix"])}
    if facts["image_matrix"] != facts["matrix"]:
        lines["Matrix"] += f", cropped to {shape_text(facts['image_matrix'])}"
    if readouts := facts["readouts"]:
        lines["Shots"] = f"{readouts['shot']}, of {readouts['sample']} samples each"
    if facts["series"]:
        lines["Series"] = ", ".join(f"{name} {size}" for name, size in facts["series"].items())
    sets = facts["map_sets"]
    lines["Coils"] = f"{facts['coils']}" + (
        f", with maps ({sets} set{'s' * (sets > 1)})" if sets else ""
    )
    acceleration = f"{facts['acceleration']:.2f}" if facts["acceleration"] else "none"
    lines["Acceleration"] = f"{acceleration} ({facts['sampled_fraction']:.1%} sampled)"
    region = facts["calibration_region"]
    lines["Calibration region"] = shape_text(region) if all(region) else "none"
    if facts["separate_calibration"]:
        lines["Calibration region"] += ", from a reference scan"
    level = f"{facts['noise_level']:.3g}"
    lines["Noise"] = {
        "stated": f"{level}, as the file states",
        "noise scan": f"{level}, from a noise scan of {facts['noise_samples']} samples",
        "estimated": f"about {level} or less, from the outermost samples; no noise scan",
    }[facts["noise_source"]]
    return lines


def _array_lines(facts: Mapping[str, Any]) -> dict[str, Any]:
    lines = {"Shape": shape_text(facts["shape"]), "Type": facts["type"]}
    for name, title in (("range", "Range"), ("magnitude_range", "Magnitude")):
        if name in facts:
            lines[title] = " to ".join(f"{value:.4g}" for value in facts[name])
    if "sampled_fraction" in facts:
        lines["Sampled"] = f"{facts['sampled_fraction']:.1%}"
    if facts["content"] == "result":
        weights = [f"{name} {facts[name]:.4g}" for name in ("alpha_f", "alpha_s") if facts[name]]
        refined = [f"refined at {facts['refine']:.4g}"] if "refine" in facts else []
        lines["Method"] = ", ".join([facts["method"], *weights, *refined])
        lines["Iterations"] = f"{facts['iterations']}, {'not ' * (not facts['converged'])}converged"
    return lines
