"""The sheets of an .xlsx workbook, as lines of tab-separated text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from datetime import time, timedelta
from itertools import islice
from pathlib import Path

from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.files.archive import allowance

_MOST_ROWS = 1 << 20
"""As in Excel."""


def read_sheets(path: Path, sheet: str | None, rows: int | None = None) -> dict[str, list[str]]:
    """The first `rows` lines of the named sheet, or else of every visible one, by name."""
    import openpyxl

    try:
        most = allowance(path.stat().st_size)
        with path.open("rb") as file, warnings.catch_warnings():
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > most:
                raise ValueError("it would unpack to far more than its size")
            # Its warnings are of styles and other things that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets = {}
                for page in book.worksheets:
                    if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                        page.reset_dimensions()  # Some programs state them wrongly.
                        values = islice(page.iter_rows(values_only=True), rows or _MOST_ROWS)
                        sheets[page.title] = _lines(values, most // len(book.worksheets))
                names = book.sheetnames
    except Exception as error:  # openpyxl lets every kind through from a damaged file.
        raise InputError(
            f"{path.name} is not a text file, and could not be read as an .xlsx workbook "
            f"({type(error).__name__}: {error!s:.100}). Save the table as CSV."
        ) from error
    if not sheets:
        wanted = "visible sheet" if sheet is None else f"sheet {sheet!r}"
        raise InputError(f"{path.name} has no {wanted}. Name one of {names}.")
    return sheets


def _lines(rows: Iterable[tuple[object, ...]], most_cells: int) -> list[str]:
    table: list[tuple[object, ...]] = []
    width = filled = 0
    for row in rows:
        # Formatted cells make a row long, but only those with a value make the table wide.
        most_cells -= len(row)
        row = tuple(row)
        while row and row[-1] is None:
            row = row[: -1 if any(cell is not None for cell in row[-64:]) else -64]
        table.append(row)
        width, filled = max(width, len(row)), filled + bool(row)
        if most_cells < 0 or width * filled > 4 * most_cells:
            raise ValueError("it has far more empty cells than full ones")
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerows([*map(_text, row), *[""] * (width - len(row))] if row else [] for row in table)
    return buffer.getvalue().split("\n")


def _text(value: object) -> str:
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
