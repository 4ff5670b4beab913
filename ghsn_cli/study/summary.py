"""A study's outcomes as tables: a summary to read, and every value for further analysis."""

from statistics import fmean

from ghsn_cli.report.tables import Column, Value, render_table
from ghsn_cli.study.design import Case, Outcome, Study

Outcomes = dict[tuple[Case, str], Outcome]  # by case and method label, in the study's order

CASE_COLUMNS = (Column("image", "Image"), Column("mask", "Mask"), Column("noise", "σ"))


def summary_table(study: Study, outcomes: Outcomes, table_format: str) -> str:
    """PSNR with a column for each method, or for each iteration count, above the means."""
    by_count = bool(study.score_at)
    headings = [f"{count:,} iterations" for count in study.score_at] or list(study.recipes)
    # Prefixed, because a user's label could be "image".
    scores = [Column(f"psnr {heading}", heading, ".2f") for heading in headings]
    rows: dict[tuple[Case, str], dict[str, Value]] = {}
    gathered: dict[str, dict[str, list[float]]] = {}
    for (case, label), outcome in outcomes.items():
        method = label if by_count else ""
        names: dict[str, Value] = {**case._asdict(), "noise": f"{case.noise:g}", "method": method}
        row = rows.setdefault((case, method), names)
        for heading, scored in zip(headings if by_count else [label], outcome.scores, strict=True):
            key = f"psnr {heading}"
            row[key] = f"{scored.psnr:.2f} (edge)" if outcome.on_edge else scored.psnr
            gathered.setdefault(method, {}).setdefault(key, []).append(scored.psnr)
    means: list[dict[str, Value]] = [
        {"image": "Mean", "method": method, **{key: fmean(each) for key, each in values.items()}}
        for method, values in gathered.items()
    ]
    columns = [*CASE_COLUMNS, *[Column("method", "Method")] * by_count, *scores]
    return render_table(columns, [*rows.values(), *means], table_format)


def full_table(study: Study, outcomes: Outcomes, table_format: str) -> str:
    """A row for each cell of the summary, with all its scores, weights and flags."""
    rows: list[dict[str, Value]] = [
        {
            **case._asdict(),
            "label": label,
            "method": study.recipes[label].request.method,
            "score_at": count,
            **scored._asdict(),
            **{key: value for key, value in outcome._asdict().items() if key != "scores"},
        }
        for (case, label), outcome in outcomes.items()
        for count, scored in zip(study.score_at or [None], outcome.scores, strict=True)
    ]
    return render_table([Column(key, key) for key in rows[0]], rows, table_format)
