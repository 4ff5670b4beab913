"""`ghsn evaluate`: score results against a reference, or run a study."""

from pathlib import Path

from ghsn_cli.commands.options import (
    Option,
    Values,
    blamed,
    command,
    input_files,
    one_of,
    pick,
    require,
    switch,
)
from ghsn_cli.commands.progress import progress_bar
from ghsn_cli.commands.shared_options import AXES, KEY, OUTPUT, parse_axes
from ghsn_cli.errors import InputError
from ghsn_cli.model.parsing import parse_count, parse_positive
from ghsn_cli.report.tables import (
    SCORE_COLUMNS,
    TABLE_EXTENSIONS,
    TABLE_FORMATS,
    Column,
    render_table,
    table_format_of,
)

STUDY_OPTIONS = (
    Option("config", "FILE", "Run the study in this YAML file.", role="input"),
    Option("jobs", "N", "Processes for a study. Default: one a core.", parse_count),
    Option("scheduler", "ADDRESS", "Run a study on this Dask cluster, such as tcp://node:8786."),
    Option(
        "output_dir",
        "FOLDER",
        "For a study's tables, figures and cache. Default: its output_dir, or NAME-results.",
        role="output",
    ),
)
OPTIONS = (
    Option("input", "RESULT...", "", role="input", many=True, positional=True),
    Option("reference", "FILE", "The true image, or a scan simulated from it.", role="input"),
    Option(
        "peak",
        "VALUE",
        "The peak for PSNR and SSIM. Default: the reference's maximum.",
        parse_positive,
    ),
    switch("foreground", "Score only where the reference is above 10% of its maximum."),
    Option(
        "format",
        "NAME",
        f"The table's format: {', '.join(TABLE_FORMATS)}. Default: table.",
        one_of(TABLE_FORMATS),
    ),
    OUTPUT._replace(
        help=f"Write the table to a file: {', '.join(TABLE_EXTENSIONS)}. Default: standard output."
    ),
    Option("figure", "FILE", "Draw the results and their errors: .png, .pdf, .svg.", role="output"),
    AXES,
    KEY,
    Option("reference_axes", "NAMES", "As --axes, for the reference.", parse_axes),
    Option("reference_key", "NAME", "As --key, for the reference."),
    *STUDY_OPTIONS,
)


@command(OPTIONS)
def evaluate(values: Values) -> None:
    """Score results against a reference: PSNR, SSIM and NRMSE.

    Magnitudes are compared, or values where both images are real. Nothing is rescaled.

    With --config, run a study instead: images x masks x noise levels x methods. It resumes if
    interrupted.

    \b
    Examples:
      ghsn evaluate result.h5 --reference scan.h5
      ghsn evaluate result.h5 other.npy --reference truth.png --peak 255 --format json
      ghsn evaluate tv2.h5 ghs-1.h5 --reference scan.h5 --figure comparison.png
      ghsn evaluate --config study.yaml --jobs 4
    """
    if "config" in values:
        _run_study(values)
        return
    for option in STUDY_OPTIONS:
        if option.key in values:
            raise InputError(f"{option.flag} is for a study. Add --config, or leave it out.")
    _score_results(values)


def _run_study(values: Values) -> None:
    for option in OPTIONS:
        if option.key in values and option not in STUDY_OPTIONS and option.key != "format":
            name = "a result to score" if option.positional else option.flag
            raise InputError(f"{name} does not go with --config, whose file sets out the study.")

    from ghsn_cli.formats.writing import write_text
    from ghsn_cli.study.running import run_study
    from ghsn_cli.study.study_file import read_study
    from ghsn_cli.study.summary import full_table, summary_table
    from ghsn_cli.system.parallel.workers import open_workers

    study = read_study(values["config"])
    folder = Path(values.get("output_dir") or study.output_dir or f"{study.name}-results")
    with (
        open_workers(values.get("jobs"), values.get("scheduler")) as workers,
        progress_bar(),
    ):
        outcomes = run_study(study, folder, workers)
    table_format = values.get("format", "table")
    render = full_table if table_format in ("csv", "json") else summary_table
    write_text("-", render(study, outcomes, table_format))


def _score_results(values: Values) -> None:
    sources = require(values, "input", "result to score", "result.h5")
    reference_source = require(values, "reference", "reference", "--reference scan.h5")
    tables = {name: _table_format(name, values) for name in values.get("output", ["-"])}

    from ghsn_cli.formats.output_checks import check_targets
    from ghsn_cli.formats.reading import read_image, source_name
    from ghsn_cli.formats.writing import write_files
    from ghsn_cli.report import figures, scores

    figure = values.get("figure")
    figure_formats = {figure: figures.figure_format_of(figure)} if figure else {}
    check_targets([*tables, *figure_formats], input_files(OPTIONS, values))

    reference = read_image(
        reference_source,
        key=values.get("reference_key"),
        axes=values.get("reference_axes"),
        prefer="reference",
    )
    images = [read_image(source, **pick(values, ("key", "axes"))) for source in sources]
    truth, *results = scores.align([reference, *images])
    panels = []
    for source, label, result in zip(sources, figures.short_labels(sources), results, strict=True):
        with blamed(f"{source_name(source)} against {source_name(reference_source)}"):
            scored = scores.evaluate(result, truth, **pick(values, ("peak", "foreground")))
        panels.append(figures.Panel(label, result, scored))

    contents: dict[str, bytes | str] = {}
    for name, figure_format in figure_formats.items():
        drawn = figures.comparison_figure(truth, panels, scores.aligned_axes([reference, *images]))
        contents[name] = figures.render_figure(drawn, figure_format)
    rows = [
        {"file": source, **panel.scores._asdict()}
        for source, panel in zip(sources, panels, strict=True)
    ]
    for name, table_format in tables.items():
        contents[name] = render_table([Column("file", "File"), *SCORE_COLUMNS], rows, table_format)
    write_files(contents)


def _table_format(target: str, values: Values) -> str:
    chosen = table_format_of(target) or values.get("format", "table" if target == "-" else None)
    if chosen is None:
        raise InputError(
            f"{target}: not a table's file name. "
            f"End it in one of {', '.join(TABLE_EXTENSIONS)}, or give --format."
        )
    return chosen
