"""Run a study: compute the cells that are not cached, then write its tables and figures."""

from collections.abc import Iterator
from itertools import groupby, product
from pathlib import Path

from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError, printable
from ghsn_cli.formats.output_checks import check_targets
from ghsn_cli.formats.writing import write_files
from ghsn_cli.report.tables import TABLE_EXTENSIONS
from ghsn_cli.study.cache import cell_key, load_outcome, store_outcome
from ghsn_cli.study.design import Case, Cell, Outcome, Study
from ghsn_cli.study.figures import FIGURE_NAMES, draw_study
from ghsn_cli.study.solving import compute_cell
from ghsn_cli.study.summary import Outcomes, full_table, summary_table
from ghsn_cli.system.parallel.pool import Workers
from ghsn_cli.system.progress import current_watcher, ignore, report

TABLES = {".md": summary_table, ".tex": summary_table, ".csv": full_table}


def run_study(study: Study, folder: Path, workers: Workers) -> Outcomes:
    """Write the study's outputs in `folder`, which also keeps each cell as it finishes."""
    cache = folder / "cache"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give another ⟨output_dir⟩.") from error
    tables = {folder / (study.name + suffix): suffix for suffix in TABLES if study.tables}
    figures = {folder / f"{study.name}-{name}.png": name for name in FIGURE_NAMES if study.figures}
    check_targets([str(path) for path in (*tables, *figures)], study.files)

    cases = [Case(*each) for each in product(study.images, study.masks, study.noise_levels)]
    if study.figures and not study.tables:
        cases = [study.figures.case]
    outcomes = _outcomes(study, cases, cache, workers)

    contents = {
        path: TABLES[suffix](study, outcomes, TABLE_EXTENSIONS[suffix]).encode()
        for path, suffix in tables.items()
    }
    if plan := study.figures:
        note("study-progress", "Drawing the figures.")
        drawn = draw_study(study, plan, outcomes)
        contents |= {path: drawn[name] for path, name in figures.items()}
    write_files({str(path): data for path, data in contents.items()})
    _warn_of_doubts(study, outcomes)
    note("study-progress", f"Wrote {', '.join(path.name for path in contents)} in {folder}.")
    return outcomes


def _outcomes(study: Study, cases: list[Case], cache: Path, workers: Workers) -> Outcomes:
    keys = {
        (case, label): cell_key(cell) for case in cases for label, cell in study.cells(case).items()
    }
    known: dict[str, Outcome] = {
        key: outcome for key in keys.values() if (outcome := load_outcome(cache, key))
    }
    missing = [place for place, key in keys.items() if key not in known]
    cached = len(keys) - len(missing)
    note("study-progress", f"{len(keys)} cells: {cached} cached, {len(missing)} to compute.")

    def tasks() -> Iterator[Cell]:
        # Simulated again, so that only the scans in use are in memory.
        for case, places in groupby(missing, lambda place: place[0]):
            cells = study.cells(case)
            yield from (cells[label] for _, label in places)

    report("solving", cached / len(keys))
    for done, (index, outcome) in enumerate(workers.map(compute_cell, tasks()), cached + 1):
        case, label = missing[index]
        store_outcome(cache, keys[case, label], outcome)
        known[keys[case, label]] = outcome
        report("solving", done / len(keys))
        if current_watcher() is ignore:
            name = printable(f"{case.image}, {case.mask}, noise {case.noise:g}, {label}")
            note("study-progress", f"{done}/{len(keys)} {name}: {outcome.scores[-1].psnr:.2f} dB")
    return {place: known[key] for place, key in keys.items()}


def _warn_of_doubts(study: Study, outcomes: Outcomes) -> None:
    if on_edge := sum(outcome.on_edge for outcome in outcomes.values()):
        warn(
            "weights-on-edge",
            f"in {on_edge} cells, marked (edge), better weights may lie out of range.",
        )
    if cut_short := sum(
        not outcome.converged and study.recipes[label].request.tolerance != 0
        for (_, label), outcome in outcomes.items()
        if not study.score_at
    ):
        warn("not-converged", f"{cut_short} cells did not converge. Raise 'iterations'.")
