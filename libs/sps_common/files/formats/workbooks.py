"""An Excel workbook's sheet as delimited text, so that it is read as its CSV file would be."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from sps_common.errors import InputError
from sps_common.files.formats.delimited import HEADER_SEARCH_LINES, header_line
from sps_common.files.formats.swelling import (
    MAX_PACKING,
    check_unpacked,
    check_xml,
    too_long,
    too_packed,
)
from sps_common.files.tables import MAX_ROWS, Layout
from sps_common.files.text import MIB, check_size, quoted, refusing, warn

ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_PART = "xl/workbook.xml"
_ASKS_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_LONGEST_ANGLE_DAYS = 360 / 24  # a spreadsheet takes typed degrees for hours
# A sheet that is formatted to its end has a million of these, and parsing them takes long.
_EMPTY_ROW = re.compile(
    rb'<row r="[^<>]*(?:/>|>(?:<c [^<>]*/>){0,16384}</row>)(?=<row r="|</sheetData>)'
)


def sheet_text(data: bytes, source: str, layouts: Sequence[Layout], max_bytes: int) -> str:
    """The one visible sheet that holds the table. Its lines are the sheet's rows."""
    sheets, hidden, size = {}, {}, 0
    max_rows = max(one.max_rows for one in layouts)
    with refusing("an xlsx workbook", source):
        _check_archive(data, source, max_bytes)
        for name, parser in _sheets(data):
            lines: list[str] = []
            hidden[name] = list[int]()
            for count, (line, text, is_hidden) in enumerate(_lines(parser, source)):
                lines.append(text)
                hidden[name] += [line] * is_hidden
                check_size(size := size + len(text), max_bytes, source)
                check_unpacked(size, len(data), source)
                if count == max_rows + HEADER_SEARCH_LINES and header_line("".join(lines), layouts):
                    raise too_long(max_rows, source)
            sheets[name] = "".join(lines)
    filled = {name: text for name, text in sheets.items() if text.strip()}
    fitting = {name: text for name, text in filled.items() if header_line(text, layouts)}
    if len(fitting) > 1:
        names = " and ".join(map(quoted, fitting))
        raise InputError(f"the sheets {names} each hold such a table; keep only one", source)
    name = next(iter(fitting or filled), "")
    if not fitting and len(filled) > 1:
        warn(f"{source}: only the sheet {quoted(name)} is read")
    if rows := hidden.get(name):
        warn(
            f"{source}: rows that are hidden or filtered out are read too: {len(rows):,}, "
            f"from line {rows[0]}; delete any that should not count"
        )
    return filled.get(name, "")


def _check_archive(data: bytes, source: str, max_bytes: int) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        check_size(size := sum(one.file_size for one in parts), max_bytes, source)
        if _WORKBOOK_PART not in archive.namelist():
            cause = "this zip archive is not an xlsx workbook; unpack it, or save it as xlsx"
            if "content.xml" in archive.namelist():
                cause = "this is an OpenDocument spreadsheet (ods); save it as xlsx or CSV"
            raise InputError(cause, source)
        check_unpacked(size, len(data), source)
        # Part by part too, or a picture would make room for the rest.
        xml = [one for one in parts if not one.filename.startswith("xl/media/")]
        if sum(max(one.file_size - MAX_PACKING * one.compress_size, 0) for one in xml) > MIB / 4:
            raise too_packed(source)
        for part in xml:
            with archive.open(part) as file:
                check_xml(file, source)


def _sheets(data: bytes) -> Iterator[tuple[str, Any]]:
    """Each visible sheet's name, and a parser that gives only the cells that are in the file.

    A sheet from `load_workbook` fills in every cell before a far one, and hides its hidden rows.
    """
    from openpyxl.reader.excel import ExcelReader  # slow to import
    from openpyxl.styles.stylesheet import apply_stylesheet
    from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        """A sheet's parser that also marks each formula with no saved value."""

        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            is_unsaved = cell["value"] is None and cell["data_type"] != "str"
            is_unsaved |= is_uncalculated and cell["value"] == 0
            is_dated = isinstance(cell["value"], datetime | time) and element.get("t", "n") == "n"
            if is_dated and abs(days := float(element.findtext(VALUE_TAG))) < _LONGEST_ANGLE_DAYS:
                cell["value"] = timedelta(days)
            cell["lacks_value"] = is_unsaved and element.find(FORMULA_TAG) is not None
            return cell

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    # A program that cannot calculate saves 0 for each formula, and asks for that to be done.
    is_uncalculated = bool(_ASKS_TO_CALCULATE.search(reader.archive.read(_WORKBOOK_PART)))
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    apply_stylesheet(reader.archive, book := reader.wb)
    dates = book.epoch, book._date_formats, book._timedelta_formats
    names = {
        link.target: sheet.name
        for sheet, link in reader.parser.find_sheets()
        if sheet.state == "visible" and "chartsheet" not in link.Type
    }
    for part, name in names.items():
        if part in reader.valid_files:
            file = io.BytesIO(_EMPTY_ROW.sub(b"", reader.archive.read(part)))
            yield name, Parser(file, reader.shared_strings, True, *dates)


def _lines(parser: Any, source: str) -> Iterator[tuple[int, str, bool]]:
    """Each row with a value: its number, its text after any blank lines, and if it is hidden."""
    from openpyxl.utils import get_column_letter

    writer, last, widest = csv.writer(text := io.StringIO(), lineterminator="\n"), 0, 0
    for line, cells in parser.parse():
        is_hidden = parser.row_dimensions.pop(str(line), {}).get("hidden") in ("1", "true")
        for cell in (one for one in cells if one["lacks_value"]):
            cause = f"the formula in {get_column_letter(cell['column'])}{line} has no saved value"
            raise InputError(
                f"{cause}; open the workbook in a spreadsheet, recalculate and save it",
                source,
                line,
            )
        if not (texts := {one["column"]: its for one in cells if (its := _text(one["value"]))}):
            continue
        if line > MAX_ROWS:
            raise too_long(MAX_ROWS, source)
        if line <= last:
            raise InputError("damaged: its rows are out of order", source, line)
        widest = max(widest, *texts)
        row = [""] * min(widest, max(one["column"] for one in cells))
        for column, its in texts.items():
            row[column - 1] = its
        text.seek(0)
        text.truncate()
        writer.writerow(row)
        yield line, "\n" * (line - last - 1) + text.getvalue(), is_hidden
        last = line


def _text(value: Any) -> str:
    """A spreadsheet takes a typed 41:16:09 for a length of time, so that is written back."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 6), 60)
        sign = "-" * (value < timedelta(0))
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return "" if value is None else re.sub(r"[^\S ]+", " ", str(value)).strip()
