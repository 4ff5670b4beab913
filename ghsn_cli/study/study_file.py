"""A study's YAML file, read and checked before any reconstruction starts."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.methods import METHODS
from ghsn_cli.errors import InputError, unknown_name
from ghsn_cli.formats import samples
from ghsn_cli.formats.config.yaml_file import Entry, read_yaml
from ghsn_cli.formats.degraded import read_psf
from ghsn_cli.formats.provenance import names_a_file
from ghsn_cli.formats.reading import read_image, read_mask
from ghsn_cli.model.image import Image
from ghsn_cli.model.parsing import (
    NOISE_MODELS,
    SETTING_PARSERS,
    parse_choice,
    parse_count,
    parse_non_negative,
    parse_positive,
    parse_switch,
    parse_text,
)
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import SPACE_AXES
from ghsn_cli.report.scores import align, psnr
from ghsn_cli.simulation.blur import simulate_blur
from ghsn_cli.simulation.sampling import DEFAULT_DENSITY, parse_density, parse_sampling
from ghsn_cli.simulation.simulate import simulate
from ghsn_cli.study.design import Case, FigurePlan, Recipe, Sampling, Study

Fields = dict[str, Entry]

WEIGHTS = ("alpha_f", "alpha_s")
REQUIRED_KEYS = ("images", "masks", "methods")
OPTIONAL_KEYS = ("noise", "seed", "settings", "score_at", "peak", "foreground")
OUTPUT_KEYS = ("output_dir", "tables", "figures")
SHARED_KEYS = ("weights", *(key for key in SETTING_PARSERS if key != "method"))
PATTERN_KEYS = ("sampling", "density", "shots")
BLUR_KEYS = ("psf", "noise_model")
FIGURE_KEYS = ("image", "mask", "noise", "zoom", "line_methods", "published_iterations")

_parse_index = partial(parse_count, least=0)


def read_study(path: str) -> Study:
    """The study, with its images and masks loaded. Errors name the line at fault."""
    root = read_yaml(path)
    top = root.as_mapping((*REQUIRED_KEYS, *OPTIONAL_KEYS, *OUTPUT_KEYS))
    for key in REQUIRED_KEYS:
        if key not in top:
            root.refuse(f"no '{key}'. A study needs each of: {', '.join(REQUIRED_KEYS)}.")
    files = [path]
    seed = _value(top, "seed", _parse_index, 0)
    peak = _value(top, "peak", parse_positive)
    foreground = _value(top, "foreground", parse_switch, False)
    noise_levels = _numbers(top, "noise", parse_non_negative) or [0.0]
    score_at = tuple(sorted(_numbers(top, "score_at", parse_count)))
    shared = top["settings"].as_mapping(SHARED_KEYS) if "settings" in top else {}

    images = _labelled(top["images"], lambda entry: _image(entry, files, peak, foreground))
    real = not any(np.iscomplexobj(image) for image in images.values())
    recipes = _labelled(top["methods"], lambda entry: _recipe(entry, shared, real))
    masks = _labelled(top["masks"], lambda entry: _mask(entry, files, images, seed))
    figures = None
    if "figures" in top:
        figures = _figures(top["figures"], images, list(masks), noise_levels, list(recipes))
    tables = _value(top, "tables", parse_switch, True)
    if not (tables or figures):
        top["tables"].refuse("there is nothing to make. Add 'figures: true', or keep the tables.")
    return Study(
        name=Path(path).stem,
        files=files,
        output_dir=top["output_dir"].as_path("output_dir") if "output_dir" in top else None,
        images=images,
        masks=masks,
        noise_levels=noise_levels,
        recipes=recipes,
        seed=seed,
        score_at=score_at,
        peak=peak,
        foreground=foreground,
        tables=tables,
        figures=figures,
    )


def _value(fields: Fields, key: str, parse: Callable[[str, Any], Any], default: Any = None) -> Any:
    return fields[key].parsed(key, parse) if key in fields else default


def _items(entry: Entry) -> list[Entry]:
    return entry.as_list() or entry.refuse("the list is empty. Give at least one item.")


def _numbers(fields: Fields, key: str, parse: Callable[[str, Any], Any]) -> list[Any]:
    numbers = []
    for item in _items(fields[key]) if key in fields else ():
        if (number := item.parsed(key, parse)) in numbers:
            item.refuse(f"{key} lists {number:g} twice. Keep one.")
        numbers.append(number)
    return numbers


def _labelled(entry: Entry, read: Callable[[Entry], tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in _items(entry):
        label, value = read(item)
        if label in found:
            item.refuse(f"two entries are called '{label}'. Give one its own 'label'.")
        found[label] = value
    return found


def _fields(entry: Entry, main: str, others: Sequence[str]) -> Fields:
    """An entry's keys. A bare value is short for `main: value`."""
    fields = entry.as_mapping((main, "label", *others)) if isinstance(entry.value, dict) else None
    if fields is not None and main not in fields:
        entry.refuse(f"this entry has no '{main}'. Add one.")
    return fields or {main: entry}


def _file(fields: Fields, files: list[str]) -> tuple[str, str]:
    """The entry's label and path, which is added to `files`."""
    source = fields["file"].as_path("file")
    files.append(source)
    stem = Path(source.removeprefix(samples.PREFIX)).stem
    return _value(fields, "label", parse_text, stem), source


def _image(
    entry: Entry, files: list[str], peak: float | None, foreground: bool
) -> tuple[str, NDArray[Any]]:
    fields = _fields(entry, "file", ("key", "axes"))
    label, source = _file(fields, files)
    key = _value(fields, "key", parse_text)
    names = fields["axes"].as_list() if "axes" in fields else []
    axes = ",".join(name.parsed("axes", parse_text) for name in names) or None
    with entry.blamed():
        image = read_image(source, key=key, axes=axes, prefer="reference")
        (values,) = align([image])
        if values.ndim != 2 and (values.ndim != 3 or not set(SPACE_AXES) <= set(image.axes or ())):
            raise InputError(f"{source} is not one image. Give a plane, or 'axes: z,y,x'.")
        psnr(values, values, peak=peak, foreground=foreground)  # refuses what cannot be scored
    return label, values


def _mask(
    entry: Entry, files: list[str], images: dict[str, NDArray[Any]], seed: int
) -> tuple[str, Sampling]:
    shapes = {image.shape: name for name, image in images.items()}
    given = {"file": entry}
    if isinstance(entry.value, dict):
        given = entry.as_mapping(("file", "label", *PATTERN_KEYS, *BLUR_KEYS))
    if any(key in given for key in BLUR_KEYS):
        return _blur(entry, files, images)
    if ("file" in given) == any(key in given for key in PATTERN_KEYS):
        entry.refuse("a mask is either a 'file', or a 'sampling' and a 'density'. Give one kind.")
    choices: dict[str, Any]
    if "file" in given:
        label, source = _file(given, files)
        with entry.blamed():
            choices = {"mask": read_mask(source)}
    else:
        source, choices = _pattern(given)
        label = _value(given, "label", parse_text, source)
    fitted: Sampling = {}
    for shape, name in shapes.items():
        try:
            trial = simulate(np.ones(shape), axes=SPACE_AXES[-len(shape) :], seed=seed, **choices)
        except InputError as error:
            entry.refuse(f"{source} with the image '{name}': {error}")
        # A mask is kept, because it can be slow to draw.
        fitted[shape] = choices if trial.trajectory else {"mask": trial.mask}
    return label, fitted


def _blur(entry: Entry, files: list[str], images: dict[str, NDArray[Any]]) -> tuple[str, Sampling]:
    fields = _fields(entry, "psf", ("file", *PATTERN_KEYS, "noise_model"))
    for key in fields.keys() - {"label", *BLUR_KEYS}:
        fields[key].refuse(f"'{key}' does not go with 'psf'. Give each its own entry.")
    source = fields["psf"].as_path("psf")
    files.append(source)
    model = _value(fields, "noise_model", partial(parse_choice, choices=NOISE_MODELS), "gaussian")
    with entry.blamed():
        psf = read_psf(source)
    fitted: Sampling = {}
    for name, image in images.items():
        try:
            trial = simulate_blur(Image(image, SPACE_AXES[-image.ndim :]), psf, noise_model=model)
        except InputError as error:
            entry.refuse(f"{source} with the image '{name}': {error}")
        fitted[image.shape] = {"psf": trial.named_psf, "noise_model": model}
    label = (Path(source).stem if names_a_file(source) else source) + " rician" * (
        model == "rician"
    )
    return _value(fields, "label", parse_text, label), fitted


def _pattern(fields: Fields) -> tuple[str, dict[str, Any]]:
    """The pattern's usual label, and its arguments to `simulate`."""
    sampling = _value(fields, "sampling", parse_sampling, "tsp")
    density = _value(fields, "density", parse_density)
    shots = _value(fields, "shots", parse_count)
    words = [sampling]
    if sampling != "full" and (density or not shots):
        words.append(f"{100 * (density or DEFAULT_DENSITY):g}%")
    if shots:
        words.append(f"{shots} shots")
    return " ".join(words), {"sampling": sampling, "density": density, "shots": shots}


def _parse_weight(name: str, value: Any) -> float | str | None:
    word = str(value).strip().lower()
    if word.isalpha() and word not in ("auto", "best"):
        raise unknown_name(name, value, ("auto", "best", "a number"))
    return word if word == "best" else SETTING_PARSERS["alpha_f"](name, value)


def _recipe(entry: Entry, shared: Fields, real: bool) -> tuple[str, Recipe]:
    own = _fields(entry, "method", SHARED_KEYS)
    values: dict[str, Any] = {}
    for fields in (shared, own):
        if "weights" in fields:
            values |= dict.fromkeys(WEIGHTS, _value(fields, "weights", _parse_weight))
        for key, parse in SETTING_PARSERS.items():
            if key in fields:
                values[key] = _value(fields, key, _parse_weight if key in WEIGHTS else parse)
    method = METHODS[values["method"]]
    best = tuple(name for name in method.weights if values.get(name) == "best")
    for name in WEIGHTS:
        if values.get(name) == "best" or (name not in method.weights and name not in own):
            values[name] = None
    if not method.takes_bounds and "bounds" not in own:
        values.pop("bounds", None)
    with entry.blamed():
        Request(**values).check(real)
    Request(**values).tell_ignored()
    # What is ignored has now been named once; it need not be for every cell.
    values |= {name: None for name in WEIGHTS if name not in method.weights}
    if not method.takes_bounds:
        values.pop("bounds", None)
    return _value(own, "label", parse_text, method.label), Recipe(Request(**values), best)


def _figures(
    entry: Entry,
    images: dict[str, NDArray[Any]],
    masks: list[str],
    noise_levels: list[float],
    methods: list[str],
) -> FigurePlan | None:
    if isinstance(entry.value, str) and not entry.parsed("figures", parse_switch):
        return None
    fields = {} if isinstance(entry.value, str) else entry.as_mapping(FIGURE_KEYS)

    def among(labels: Sequence[str]) -> Callable[[str, Any], str]:
        def parse(name: str, value: Any) -> str:
            if value not in labels:
                raise unknown_name(name, value, labels)
            return value

        return parse

    image = _value(fields, "image", among(list(images)), next(iter(images)))
    mask = _value(fields, "mask", among(masks), masks[0])
    noise = _value(fields, "noise", parse_non_negative, noise_levels[0])
    if noise not in noise_levels:
        fields["noise"].refuse(unknown_name("noise", noise, map("{:g}".format, noise_levels)))
    height, width = images[image].shape[-2:]
    side = max(min(height, width) // 4, 1)
    zoom = [(height - side) // 2, (width - side) // 2, side]
    if "zoom" in fields:
        zoom = [item.parsed("zoom", _parse_index) for item in fields["zoom"].as_list()]
        if len(zoom) != 3 or not 0 < zoom[2] <= min(height - zoom[0], width - zoom[1]):
            fields["zoom"].refuse(f"zoom must be [top, left, side], within {height}x{width}.")
    if "line_methods" in fields:
        methods = [item.parsed("method", among(methods)) for item in _items(fields["line_methods"])]
    iterations = _value(fields, "published_iterations", parse_count, 500)
    return FigurePlan(Case(image, mask, noise), (zoom[0], zoom[1], zoom[2]), methods, iterations)
