"""`ghsn info`: what a file holds."""

from ghsn_cli.commands.flags import with_flags
from ghsn_cli.commands.options import Option, Values, command, input_files, one_of, pick, require
from ghsn_cli.commands.shared_options import HINTS
from ghsn_cli.errors import InputError

OPTIONS = (
    Option("input", "FILE", "", role="input", positional=True),
    Option("format", "table|json", "How to print it. Default: table.", one_of(("table", "json"))),
    Option(
        "figure",
        "FILE",
        "Draw the mask and a zero-filled preview: .png, .pdf, .svg.",
        role="output",
    ),
    *HINTS,
)


@command(OPTIONS)
def info(values: Values) -> None:
    """Show what a scan, an image or a result holds.

    For a scan: its format, axes, matrix, coils, acceleration, calibration region, noise and voxel
    size. Patient details are never shown. FILE may be - for standard input.

    \b
    Examples:
      ghsn info meas.dat --figure overview.png
      ghsn info kspace.mat --axes y,x,coil --format json
    """
    source = require(values, "input", "file", "scan.h5")

    import json

    from ghsn_cli.formats.output_checks import check_targets
    from ghsn_cli.formats.reading import ScanHints
    from ghsn_cli.formats.writing import write_files
    from ghsn_cli.report.figures import figure_format_of, render_figure
    from ghsn_cli.report.file_description import describe_file
    from ghsn_cli.report.overview import overview_figure, overview_text

    figures = {name: figure_format_of(name) for name in pick(values, ["figure"]).values()}
    check_targets(["-", *figures], input_files(OPTIONS, values))

    hints = ScanHints(**pick(values, (hint.key for hint in HINTS)))
    description = describe_file(source, hints, with_pictures=bool(figures))
    facts = description.facts
    contents: dict[str, bytes | str] = {}
    for name, figure_format in figures.items():
        if not description.pictures:
            raise InputError(f"{facts['file']}: a figure needs the axes. Name them with --axes.")
        contents[name] = render_figure(overview_figure(description), figure_format)
    as_json = values.get("format") == "json"
    text = json.dumps(facts, indent=2) + "\n" if as_json else with_flags(overview_text(facts))
    contents["-"] = text
    write_files(contents)
