"""The options that `reconstruct` and `restore` share."""

from collections.abc import Iterable

from ghsn_cli.commands.headings import Heading
from ghsn_cli.commands.options import Option, switch, under
from ghsn_cli.core.methods import METHODS, STENCILS
from ghsn_cli.model.parsing import (
    JOINTS,
    MAP_SETS,
    PHASES,
    PRECISIONS,
    SETTING_PARSERS,
    parse_count,
)
from ghsn_cli.model.request import DEFAULT_METHOD, DEFAULT_TOLERANCE, Request

_AUTO_OR_OFF = "auto, or off if you give --method, a weight or --beta"


def _setting(
    key: str,
    heading: Heading,
    metavar: str,
    text: str,
    choices: Iterable[str] = (),
    default: str | None = None,  # in words, where `Request` does not tell it all
) -> Option:
    value = default or getattr(Request, key)
    text += "" if value is None else f" Default: {value}."
    return Option(key, metavar, text, SETTING_PARSERS[key], choices=tuple(choices), heading=heading)


def _weight(key: str, term: str) -> Option:
    text = f"The weight of {term}, in the data's units."
    return _setting(key, Heading.REGULARISATION, "WEIGHT", text, default="auto")


SETTINGS = (
    _setting(
        "method",
        Heading.MAIN,
        "NAME",
        f"The regulariser: {', '.join(METHODS)}.",
        METHODS,
        default=f"{DEFAULT_METHOD}, then --refine",
    ),
    _weight("alpha_f", "the first-order term"),
    _weight("alpha_s", "the second-order term"),
    _setting(
        "refine",
        Heading.MAIN,
        "auto|off|STRENGTH",
        "Refine the image with a low-rank patch prior. A higher STRENGTH, in the data's units, "
        "smooths more.",
        ("auto", "off"),
        default=_AUTO_OR_OFF,
    ),
    _setting(
        "joint",
        Heading.REGULARISATION,
        "|".join(JOINTS),
        "Solve the time frames or the echoes together.",
        JOINTS,
        default=_AUTO_OR_OFF,
    ),
    _weight("joint_weight", "the locally low-rank term that --joint adds to a --method"),
    _setting("iterations", Heading.SOLVER, "N", "The most ADMM iterations, refinement aside."),
    _setting(
        "tolerance",
        Heading.SOLVER,
        "T",
        "Stop when the relative residuals are below T; 0 runs every iteration.",
        default=f"{DEFAULT_TOLERANCE}, or looser before an automatic refinement",
    ),
    _setting(
        "beta",
        Heading.SOLVER,
        "B",
        "Run the GHS paper's ADMM, with the fixed penalty B.",
        default="a faster ADMM",
    ),
    _setting(
        "stencil",
        Heading.SOLVER,
        "|".join(STENCILS),
        "The finite differences for second derivatives; the paper's are forward.",
        STENCILS,
    ),
    switch(
        "real",
        "Solve for a real or a complex image. Default: complex, unless the input is known to "
        "be real.",
        "complex",
    )._replace(heading=Heading.REGULARISATION),
    _setting(
        "phase",
        Heading.REGULARISATION,
        "|".join(PHASES),
        "Leave a complex image's phase free, or assume that it is smooth.",
        PHASES,
    ),
    _setting(
        "bounds",
        Heading.REGULARISATION,
        "LO:HI|none",
        "The range of a real image's values.",
        default="0:inf",
    ),
    _setting(
        "precision",
        Heading.SOLVER,
        "|".join(PRECISIONS),
        "The floating-point precision of the solver and the result.",
        PRECISIONS,
    ),
    switch(
        "delay_correction",
        "Estimate and correct a radial scan's gradient delays. Default: on.",
        "no-delay-correction",
    )._replace(heading=Heading.NON_CARTESIAN),
    switch(
        "plane_by_plane", "Solve a 3D scan as 2D planes across its readout, in less memory."
    )._replace(heading=Heading.SOLVER),
    _setting(
        "virtual_coils",
        Heading.COILS,
        "auto|all|N",
        "Compress to N virtual coils, or keep all.",
        ("auto", "all"),
    ),
    _setting(
        "map_sets",
        Heading.COILS,
        "|".join(MAP_SETS),
        "Sets of ESPIRiT maps; 2 for an object larger than the field of view.",
        MAP_SETS,
    ),
)
PATIENT_DETAILS = switch(
    "patient_details", "Copy the patient's details into a DICOM output."
)._replace(heading=Heading.OUTPUT)
CHECKS = (
    Option(
        "report",
        "FILE",
        "Draw a one-page quality report: .png or .pdf.",
        role="output",
        heading=Heading.MAIN,
    ),
    *under(
        Heading.OUTPUT,
        Option(
            "save_maps", "FILE", "Write the coil maps for --maps: .npy, .h5 or .cfl.", role="output"
        ),
        switch("strict", "Make any warning an error: exit with code 2, and write nothing."),
    ),
)
BATCH = under(
    Heading.BATCH,
    Option(
        "output_dir",
        "FOLDER",
        "Write each input's result in this folder.",
        role="output",
        rival="output",
    ),
    switch("skip_done", "Skip inputs whose result is up to date, and resume an interrupted one."),
    Option("jobs", "N", "How many cores to use. Default: all.", parse_count),
    Option("scheduler", "ADDRESS", "Solve on this Dask cluster, such as tcp://node:8786."),
)
