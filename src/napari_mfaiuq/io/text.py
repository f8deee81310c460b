"""Delimited text as people and spreadsheets save it: the one place that decodes and parses it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.errors import InputError

Chooser = Callable[[list[str]], dict[str, int]]
"""Given a row's cells, the position of each wanted column by its role; {} if it is no header."""

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-", "--", "---", "—"])
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;,| "
_TITLE_LINES = 1000
_PLAIN = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\xa0\u202f\u2009\u200b'’"))
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""By decimal mark, the numbers whose thousands are set off by the other mark."""
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)


def read_text(path: Path, limit: int = -1) -> str:
    """The text of a file, or of its first `limit` bytes, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=limit < 0)
    except UnicodeError:
        # Only units leave ASCII, and one that is garbled is refused where it is looked up.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Export the table as CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name in lower case, and its unit if it is in brackets or after "in" or "/"."""
    heading = " ".join(unicodedata.normalize("NFKC", heading).split()).lstrip("# ")
    match = _BRACKETED.fullmatch(heading) or re.fullmatch(r"(.+?)(?: in | / )(.+)", heading)
    name, unit = match.groups() if match else (heading, "")
    return name.casefold(), unit.strip()


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_PLAIN).replace(" ", "")))


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, by role."""

    name: str
    headings: dict[str, str]
    units: dict[str, str]
    """From the heading or a row below it; "" if there is none."""
    cells: dict[str, list[str]]
    lines: list[int]
    decimal: str
    """The decimal mark, or "" if the file does not show which it is."""
    notes: tuple[str, ...]

    def numbers(self, role: str) -> Floats:
        """A column as floats, with NaN for its empty cells."""
        cells = self.cells[role]
        if self.decimal != ",":
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        # Among decimal commas, 1.234 may have been typed with a decimal point.
        fractional = self.decimal == "," and any("," in cell for cell in cells)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = self._number(cell, fractional)
            except ValueError:
                raise InputError(
                    f"Line {self.lines[row]} of {self.name} has {cell.strip()[:40]!r} under "
                    f"{self.headings[role]!r}, which is not a number or can be read in two ways. "
                    "Write plain numbers, with one kind of decimal mark and no thousands mark."
                ) from None
        return values

    def _number(self, cell: str, fractional: bool) -> float:
        if is_missing(cell):
            return np.nan
        cell = re.sub(r"(?<=\d) (?=\d{3})", "", cell.translate(_PLAIN).strip())
        if not self.decimal:
            return float(cell)
        other = "." if self.decimal == "," else ","
        if other in cell:
            if not _GROUPED[self.decimal].fullmatch(cell) or (fractional and "," not in cell):
                raise ValueError(cell)
            cell = cell.replace(other, "")
        return float(cell.replace(",", "."))


def _lines(text: str) -> Iterator[str]:
    """One at a time, since a list or a StringIO would take several times the file's size."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _rows(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(text: str, choose: Chooser) -> tuple[int, str, list[str]] | None:
    """The line number, separator and cells of the first row that `choose` takes for a header."""
    for number, line in enumerate(islice(_lines(text), _TITLE_LINES), 1):
        if len(line) > csv.field_size_limit():
            continue
        # Spaces separate cells only in a line that has no other separator.
        for separator in [mark for mark in _SEPARATORS[:-1] if mark in line] or [" "]:
            start = line.lstrip("# ") if separator == " " else line
            cells = [cell.strip() for cell in next(_rows(iter([start]), separator), [])]
            if choose(cells):
                return number, separator, cells
    return None


def read_table(
    text: str, name: str, choose: Chooser, *, wanted: str, first_block: bool = False
) -> Table:
    """Find the header below any title, and collect the columns that `choose` picks.

    Text rows between the header and the numbers may give units. Text rows between numbers are an
    error, or with `first_block` the end of the table. `wanted` describes the header for errors.
    """
    if not (found := find_header(text, choose)):
        if not (first := text.strip().partition("\n")[0][:80]):
            raise InputError(f"{name} is empty. Export it again.")
        raise InputError(
            f"{name} has no header row with {wanted}. It begins with {first!r}. Name the columns."
        )
    start, separator, header = found
    columns = choose(header)
    pick, needed = itemgetter(*columns.values()), max(columns.values()) + 1
    units = {role: split_unit(header[index])[1] for role, index in columns.items()}
    picked: list[tuple[str, ...]] = []
    lines: list[int] = []
    sample: list[str] = []
    notes: tuple[str, ...] = ()
    interruption = commented = 0
    reader = _rows(islice(_lines(text), start, None), separator)
    try:
        for row in reader:
            line = start + reader.line_num  # type: ignore[attr-defined]
            cells = pick(row if len(row) >= needed else row + [""] * needed)
            if not (cells[-1][:1].isdigit() and picked) and not any(map(_is_number, cells)):
                if all(map(is_missing, cells)) or row[0].startswith("#"):
                    continue
                if picked:
                    interruption = interruption or line
                    continue
                for role, cell in zip(columns, cells, strict=True):
                    units[role] = _unit_below(cell, header[columns[role]]) or units[role]
                continue
            if row[0].startswith("#"):
                commented += 1
                continue
            if interruption and first_block:
                notes = (f"Only the first table was read. It ends before line {interruption}.",)
                break
            if interruption:
                raise InputError(
                    f"Line {interruption} of {name} is text in the middle of the table. Remove "
                    "it, and keep each table in a file of its own."
                )
            if len(row) < needed or "".join(row[len(header) :]).strip():
                raise InputError(
                    f"Line {line} of {name} has {len(row)} cells and the header has "
                    f"{len(header)}. Check for a file that was cut short, or for commas that serve "
                    "both as separator and inside numbers."
                )
            picked.append(cells)
            lines.append(line)
            if len(lines) < 200:
                sample += row
    except csv.Error as error:
        raise InputError(f"{name} cannot be parsed ({error}). Look for a stray quote.") from error
    if not picked:
        raise InputError(f"{name} has a header but no rows of numbers. Export it again.")
    if commented:
        notes += (f"Left out {commented} row(s) of numbers that begin with #.",)
    by_role = {role: [cells[index] for cells in picked] for index, role in enumerate(columns)}
    decimal = _decimal_mark([*by_role.values(), sample], separator)
    headings = {role: header[index] for role, index in columns.items()}
    return Table(name, headings, units, by_role, lines, decimal, notes)


def _unit_below(cell: str, heading: str) -> str:
    """The unit in a cell under the header. TrackMate repeats the names there, as X or Frame."""
    name, unit = split_unit(cell)
    if name and not unit and name not in heading.casefold().replace("_", " ").split():
        return unicodedata.normalize("NFKC", cell).strip()
    return unit


def _decimal_mark(columns: list[list[str]], separator: str) -> str:
    """The mark of the first number that can be read in one way only."""
    marks = set()
    for cells in columns:
        for cell in cells:
            if ("." in cell or "," in cell) and _is_number(cell):
                cell = cell.translate(_PLAIN).replace(" ", "")
                mark = max(".,", key=cell.rfind)
                other = "." if mark == "," else ","
                if not _GROUPED[other].fullmatch(cell):
                    return mark
                if cell.count(mark) > 1:
                    return other
                marks.add(mark)
    return "," if separator == ";" and marks == {","} else ""
