"""An Excel workbook's sheet as delimited text, so that it is read as its CSV file would be."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree.ElementTree import iterparse

from sps_common.errors import InputError
from sps_common.files.delimited import header_line
from sps_common.files.tables import MAX_ROWS, Layout
from sps_common.files.text import InputWarning, check_size, quoted, refusing

ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_PART = "xl/workbook.xml"


def sheet_text(data: bytes, source: str, layouts: Sequence[Layout], max_bytes: int) -> str:
    """The one visible sheet that holds the table. Its lines are the sheet's rows."""
    with refusing("an xlsx workbook", source):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(one.file_size for one in archive.infolist()), max_bytes, source)
            if _WORKBOOK_PART not in archive.namelist():
                cause = "this zip archive is not an xlsx workbook; unpack it, or save it as xlsx"
                raise InputError(cause, source)
        sheets = dict(_sheets(data, source, max_bytes))
    filled = {name: text for name, text in sheets.items() if text.strip()}
    fitting = {name: text for name, text in filled.items() if header_line(text, layouts)}
    if len(fitting) > 1:
        names = " and ".join(map(quoted, fitting))
        raise InputError(f"the sheets {names} each hold such a table; keep only one", source)
    name = next(iter(fitting or filled), "")
    if not fitting and len(filled) > 1:
        warnings.warn(
            f"{source}: only the sheet {quoted(name)} is read", InputWarning, stacklevel=1
        )
    text = filled.get(name, "")
    _warn_of_hidden_rows(data, source, name, text)
    return text


def _warn_of_hidden_rows(data: bytes, source: str, sheet_name: str, text: str) -> None:
    with refusing("an xlsx workbook", source):
        hidden = _hidden_lines(data, sheet_name)
    lines = text.split("\n") if hidden else []
    if hidden := [one for one in hidden if one <= len(lines) and lines[one - 1].strip(',"')]:
        warnings.warn(
            f"{source}: rows that are hidden or filtered out are read too: {len(hidden):,}, "
            f"from line {hidden[0]}; delete any that should not count",
            InputWarning,
            stacklevel=1,
        )


def _hidden_lines(data: bytes, sheet_name: str) -> list[int]:
    """openpyxl tells these only if it holds a whole sheet in memory."""
    from openpyxl.reader.workbook import WorkbookParser

    hidden, line = [], 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        (book := WorkbookParser(archive, _WORKBOOK_PART, keep_links=False)).parse()
        for part in (link.target for one, link in book.find_sheets() if one.name == sheet_name):
            for _, element in iterparse(archive.open(part)):
                if element.tag.endswith("}row"):
                    line = int(float(element.get("r", line + 1)))
                    if element.get("hidden") in ("1", "true"):
                        hidden.append(line)
                    element.clear()
    return hidden


def _sheets(data: bytes, source: str, max_bytes: int) -> Iterator[tuple[str, str]]:
    from openpyxl import load_workbook  # slow to import

    # Only the second tells an empty cell from a formula that was saved without its value.
    values, typed = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
        for only in (True, False)
    )
    size = 0
    for sheet, formulas in zip(values.worksheets, typed.worksheets, strict=True):
        if sheet.sheet_state != "visible":
            continue
        for one in (sheet, formulas):
            one.reset_dimensions()  # some writers state them wrongly
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for line, (row, as_typed) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
            for cell, formula in zip(row, as_typed, strict=True):
                if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                    cause = f"the formula in {formula.coordinate} has no saved value"
                    raise InputError(f"{cause}; save the workbook from a spreadsheet", source, line)
            size += writer.writerow([_text(cell.value) for cell in row])
            check_size(size, max_bytes, source)
            if line > MAX_ROWS:
                raise InputError(f"longer than the limit of {MAX_ROWS:,} lines", source)
        yield sheet.title, text.getvalue()


def _text(value: Any) -> str:
    """A spreadsheet takes a typed 41:16:09 for a length of time, so that is written back."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 6), 60)
        sign = "-" * (value < timedelta(0))
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
