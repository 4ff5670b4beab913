"""Rows of values as a table, in each format. Text stays text in all of them.

Nothing heavy is imported, so that `--help` can list the formats.
"""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from ghsn_cli.errors import printable
from ghsn_cli.model.parsing import parse_choice

Value = str | int | float | None
Row = Mapping[str, Value]


@dataclass(frozen=True)
class Column:
    key: str  # in each row, and in CSV and JSON
    heading: str  # in the formats that people read
    number_format: str | None = None  # such as ".2f" in those formats; None for a column of text


SCORE_COLUMNS = (
    Column("psnr", "PSNR (dB)", ".2f"),
    Column("ssim", "SSIM", ".4f"),
    Column("nrmse", "NRMSE", ".4f"),
)


def render_table(
    columns: Sequence[Column], rows: Sequence[Row], table_format: str = "table"
) -> str:
    """The table, ending in a newline. A cell that is None or missing is left empty.

    CSV and JSON keep full precision. JSON has no infinity or NaN, so there they are null.
    """
    return _RENDERERS[parse_choice("table format", table_format, TABLE_FORMATS)](columns, rows)


def table_format_of(path: str | PurePath) -> str | None:
    """The format that a file's extension stands for, if any."""
    return TABLE_EXTENSIONS.get(PurePath(path).suffix.lower())


def _padded_cells(
    columns: Sequence[Column],
    rows: Sequence[Row],
    escape: Callable[[str], str] = str,
    infinity: str = "inf",
) -> list[list[str]]:
    """The headings, then each row: rounded, escaped and padded to the column's width."""

    def shown(value: Value, column: Column) -> str:
        if value is None or isinstance(value, str):
            return escape(printable(value or ""))
        return format(value, column.number_format or "").replace("inf", infinity)

    padded_columns = []
    for column in columns:
        values = (column.heading, *(row.get(column.key) for row in rows))
        cells = [shown(value, column) for value in values]
        width = max(3, *map(len, cells))  # Markdown's rule needs three characters
        pad = str.ljust if column.number_format is None else str.rjust
        padded_columns.append([pad(cell, width) for cell in cells])
    return [list(line) for line in zip(*padded_columns, strict=True)]


def _join_lines(lines: Iterable[str]) -> str:
    return "".join(line.rstrip() + "\n" for line in lines)


def _plain(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    return _join_lines("  ".join(cells) for cells in _padded_cells(columns, rows))


def _markdown(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text)

    headings, *body = _padded_cells(columns, rows, escape)
    rule = [
        "-" * (len(heading) - 1) + ("-" if column.number_format is None else ":")
        for heading, column in zip(headings, columns, strict=True)
    ]
    return _join_lines(f"| {' | '.join(cells)} |" for cells in (headings, rule, *body))


_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # At the start of a row, these would be read as arguments of the \\ before it.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "α": r"$\alpha$",
        "β": r"$\beta$",
        "σ": r"$\sigma$",
    }
)


def _latex(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    cells = _padded_cells(columns, rows, lambda text: text.translate(_LATEX_ESCAPES), r"$\infty$")
    headings, *body = (" & ".join(line) + r" \\" for line in cells)
    alignment = "".join("l" if column.number_format is None else "r" for column in columns)
    begin, rule, end = rf"\begin{{tabular}}{{{alignment}}}", r"\hline", r"\end{tabular}"
    return _join_lines([begin, rule, headings, rule, *body, rule, end])


def _csv(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    def escape_formula(value: Value) -> Value:
        if not isinstance(value, str):
            return value
        # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
        # In many countries it also starts a new cell at a semicolon.
        return re.sub(r"""(^|;)(?=[\s"]*[-=+@].)""", r"\1'", printable(value))

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(escape_formula(column.key) for column in columns)
    writer.writerows([escape_formula(row.get(column.key)) for column in columns] for row in rows)
    return text.getvalue()


def _json(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    def finite(value: Value) -> Value:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    objects = [{column.key: finite(row.get(column.key)) for column in columns} for row in rows]
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"


_RENDERERS = {"table": _plain, "csv": _csv, "json": _json, "markdown": _markdown, "latex": _latex}
TABLE_FORMATS = tuple(_RENDERERS)
TABLE_EXTENSIONS = {
    ".txt": "table",
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
}
