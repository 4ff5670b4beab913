"""Run `reconstruct` or `restore` on one input or many, and write the results."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from ghsn_cli.commands.closing_line import tell_outcome
from ghsn_cli.commands.failures import BAD_INPUT, FAILED, explain
from ghsn_cli.commands.flags import with_flags
from ghsn_cli.commands.options import (
    Option,
    Values,
    input_files,
    pick,
)
from ghsn_cli.commands.progress import progress_bar
from ghsn_cli.commands.shared_options import FORMAT
from ghsn_cli.commands.solver_options import CHECKS, PATIENT_DETAILS
from ghsn_cli.diagnostics import Notebook, about
from ghsn_cli.errors import InputError
from ghsn_cli.formats.provenance import recorded
from ghsn_cli.model.parsing import (
    SETTING_PARSERS,
)
from ghsn_cli.model.request import Request
from ghsn_cli.system.streams import is_stream

if TYPE_CHECKING:
    from ghsn_cli.execution.saved_parts import Resumption
    from ghsn_cli.model.result import ResultRecord
    from ghsn_cli.model.scan import Scan


EXTRAS = {"report": ("maps", "pictures"), "save_maps": ("maps",)}  # that each option needs

logger = logging.getLogger("ghsn")


class Kind(NamedTuple):
    """What tells the two commands apart."""

    options: Sequence[Option]
    hints: Sequence[Option]  # those that describe the input
    open: Callable[[str, Values], AbstractContextManager["Scan"]]  # takes the hints' values
    noun: str = "scan"
    done: str = "reconstructed"
    keeps_format: bool = False  # a result that is not named has its input's format

    def described(self, values: Values) -> Values:
        return pick(values, (option.key for option in self.hints))

    def recorded(self, values: Values) -> Values:
        return recorded(self.described(values) | pick(values, ["spacing"]))


def run_command(kind: Kind, sources: list[str], values: Values) -> None:
    request = Request(**pick(values, SETTING_PARSERS))
    if "output_dir" in values and "output" in values:
        raise InputError("-o and --output-dir both say where to write. Keep one.")
    if "output_dir" in values:
        _run_many(kind, sources, request, values)
    elif len(sources) > 1:
        raise InputError(
            f"{len(sources)} {kind.noun}s need a folder for their results. Add --output-dir."
        )
    else:
        _run_one(kind, sources[0], request, values)


def _run_one(kind: Kind, source: str, request: Request, values: Values) -> None:
    from ghsn_cli.formats.result_folder import ResultFolder, result_names

    targets = values.get("output") or [
        result_names([source], request.regulariser.name, values.get("format"), kind.keeps_format)[
            source
        ]
    ]
    with Notebook(strict=values.get("strict", False)).listening():
        _check_outputs(kind, targets, request, values)
    records = []
    if values.get("skip_done"):  # otherwise a lone result leaves no hidden record beside it
        files = [*targets, *pick(values, EXTRAS).values()]
        if all(map(is_stream, targets)):
            raise InputError("--skip-done looks for a result on disk. Add -o FILE or --output-dir.")
        shared, recipe = input_files(kind.hints, values), _recipe(kind, request, values)
        records = [
            ResultFolder(str(Path(file).parent), {source: Path(file).name}, shared, recipe)
            for file in ([] if any(map(is_stream, files)) else files)
        ]
    if records and all(record.is_done(source) for record in records):
        logger.info("Already done: %s.", ", ".join(targets))
        return
    with closing(_run(kind, {source: targets}, request, values)) as outcomes:
        for _, error in outcomes:
            if error is not None:
                raise error
    for record in records:
        record.mark_done(source)


def _recipe(kind: Kind, request: Request, values: Values, written: bool = True) -> Values:
    """The options that bear on the image and, if it is `written`, on its files."""
    return (
        kind.recorded(values)
        | recorded(pick(values, (FORMAT.key, PATIENT_DETAILS.key, "strict") if written else ()))
        | {key: value for key, value in vars(request).items() if value is not None}
    )


def _check_outputs(kind: Kind, targets: list[str], request: Request, values: Values) -> None:
    from ghsn_cli.formats.output_checks import check_outputs, check_targets

    inputs, maps = input_files(kind.options, values), values.get("save_maps")
    check_outputs(targets, inputs, values.get("format"), maps_target=maps)
    if maps and not request.regulariser.weights:
        raise InputError(f"{request.regulariser.name} needs no coil maps. Leave out --save-maps.")
    if "report" in values:
        from ghsn_cli.report.figures import figure_format_of

        figure_format_of(values["report"])
        files = [target for target in targets if target.lower().endswith(".png")]
        check_targets([*files, values["report"]], inputs)


def _run_many(kind: Kind, sources: list[str], request: Request, values: Values) -> None:
    from ghsn_cli.formats.output_checks import check_outputs
    from ghsn_cli.formats.reading import source_name
    from ghsn_cli.formats.result_folder import ResultFolder, result_names

    for option in CHECKS:
        if option.role and option.key in values:
            raise InputError(f"{option.flag} names one file. Give one scan, and -o.")
    with Notebook(strict=values.get("strict", False)).listening():
        request.tell_ignored()
    inputs, file_format = input_files(kind.options, values), values.get("format")
    names = result_names(sources, request.regulariser.name, file_format, kind.keeps_format)
    shared = input_files(kind.hints, values)
    if len(names) > 1 and (streams := list(filter(is_stream, shared))):
        raise InputError(f"{source_name(streams[0])} can be read only once. Give it as a file.")
    folder = ResultFolder(values["output_dir"], names, shared, _recipe(kind, request, values))
    skip = values.get("skip_done")
    outputs = {each: [folder.target(each)] for each in names if not (skip and folder.is_done(each))}
    check_outputs([target for (target,) in outputs.values()], inputs, file_format)

    failures = {}
    with closing(_run(kind, outputs, request, values, named=True)) as outcomes:
        for source, error in outcomes:
            if error is None:
                folder.mark_done(source)
                continue
            failures[source_name(source)], message = explain(error)
            message = about(source_name(source), message)
            logger.error("%s", message, exc_info=logger.level == logging.DEBUG and error)

    summary = f"{len(outputs) - len(failures)} of {len(names)} {kind.noun}s {kind.done}"
    if skipped := len(names) - len(outputs):
        summary += f", {skipped} already done"
    if failures:
        logger.error("%s, %d failed: %s.", summary, len(failures), ", ".join(failures))
        raise click.exceptions.Exit(BAD_INPUT if set(failures.values()) == {BAD_INPUT} else FAILED)
    logger.info("%s.", summary)


def _run(
    kind: Kind, outputs: dict[str, list[str]], request: Request, values: Values, named: bool = False
) -> Generator[tuple[str, Exception | None], None, None]:
    """Reconstruct each source and write its targets. Gives it as it ends, with any error."""
    from ghsn_cli.execution.batch import Job, run_batch
    from ghsn_cli.formats.reading import source_name
    from ghsn_cli.system.allocator import reuse_freed_memory
    from ghsn_cli.system.parallel.workers import open_workers

    if not outputs:
        return
    jobs = {
        Job(
            open=partial(_open, kind, source, targets, values),
            write=partial(_write, targets, values),
            folder=_waiting_place(targets),
            name=source_name(source) if named else None,
            source=recorded({"input": source}) | kind.recorded(values),
            extras=frozenset(extra for key in pick(values, EXTRAS) for extra in EXTRAS[key]),
            strict=values.get("strict", False),
            resumption=_resumption(kind, source, targets, request, values),
        ): source
        for source, targets in outputs.items()
    }
    reuse_freed_memory()
    with (
        open_workers(values.get("jobs"), values.get("scheduler")) as workers,
        progress_bar(),
    ):
        for job, error in run_batch(list(jobs), request, workers):
            yield jobs[job], error


def _resumption(
    kind: Kind, source: str, targets: list[str], request: Request, values: Values
) -> "Resumption | None":
    from ghsn_cli.execution.saved_parts import Resumption
    from ghsn_cli.formats.result_folder import parts_folder, run_identity

    if not request.regulariser.weights:  # its parts are as quick to make as to save
        return None
    inputs = [source, *input_files(kind.hints, values)]
    identity = run_identity(inputs, _recipe(kind, request, values, written=False))
    if identity is None or (folder := parts_folder(targets)) is None:
        return None
    return Resumption(folder, identity, values.get("skip_done", False))


def _waiting_place(targets: list[str]) -> Path:
    """For finished frames: beside an output if possible, since /tmp is often memory."""
    from tempfile import gettempdir

    from ghsn_cli.system.staging import destination

    places = (destination(target).parent for target in targets if not is_stream(target))
    return next(places, None) or Path(gettempdir())


@contextmanager
def _open(kind: Kind, source: str, targets: list[str], values: Values) -> Iterator["Scan"]:
    from ghsn_cli.assembly.given.spacing import with_spacing
    from ghsn_cli.formats.output_checks import check_streams

    with kind.open(source, kind.described(values)) as scan:
        check_streams(targets, values.get("format"), scan)
        if scan.coils == 1 and "save_maps" in values:
            raise InputError("the scan has one coil, and so no maps. Leave out --save-maps.")
        yield with_spacing(scan, values["spacing"]) if "spacing" in values else scan


def _write(targets: list[str], values: Values, result: "ResultRecord") -> None:
    from ghsn_cli.formats.writing import write_result

    result, figures = result.worded(with_flags), {}
    if name := values.get("report"):
        from ghsn_cli.report.figures import figure_format_of, render_figure
        from ghsn_cli.report.page import report_page

        figures[name] = render_figure(report_page(result), figure_format_of(name))
    details, maps = values.get("patient_details", False), values.get("save_maps")
    write_result(result, targets, values.get("format"), details, maps, figures)
    tell_outcome(result, [*targets, *pick(values, ("save_maps", "report")).values()])
