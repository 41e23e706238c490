"""The one writer of tables for astronomers: CSV, ECSV, FITS or VOTable, by the file's name.

Importing this module does not import astropy, so a command can check a name before its work.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from sps_common.errors import InputError
from sps_common.files.text import replacing

if TYPE_CHECKING:
    from astropy.table import Table

TABLE_FORMATS = {
    ".csv": "csv",
    ".ecsv": "ecsv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
}


def table_format(path: Path | str) -> str:
    """`csv`, `ecsv`, `fits` or `votable`, as the name says. A pipe or device is otherwise CSV."""
    path = Path(path)
    if path.is_dir():
        raise InputError("this is a folder; name the file to write, such as table.csv", path)
    if form := TABLE_FORMATS.get(path.suffix.lower()):
        return form
    if path.exists() and not path.is_file():
        return "csv"
    raise InputError("the name tells no format: end it with .csv, .ecsv, .fits, .vot or .xml", path)


def write_astropy_table(path: Path | str, table: "Table", form: str | None = None) -> None:
    """Write `table` in the format that the name says. The file appears whole or not at all.

    A column's `unit`, `description`, `meta["ucd"]` and `meta["utype"]` are kept in every format
    but CSV. By its UCD, an RA or Dec is stated to be ICRS, and an instant in days to be a UTC MJD,
    unless the column has `meta["as_given"]`, which marks a user's own. Text may be an array of
    objects, which takes far less memory where it repeats. Give it unguarded: CSV adds the guard
    against formulas. Rows are written a few at a time, so the table is never copied.
    """
    form = form or table_format(path)
    with replacing(path) as file:
        write_rows(file.buffer, table, form, str(path))


def write_described(path: Path | str, columns: Mapping[str, tuple[Any, ...]]) -> None:
    """Write columns, each given as its values, UCD, description and any unit."""
    from astropy.table import Table

    from sps_analysis.export.table_columns import described

    table = Table({name: described(*one) for name, one in columns.items()}, copy=False)
    write_astropy_table(path, table)


def write_rows(file: IO[bytes], table: "Table", form: str, name: str = "the table") -> None:
    """Write `table` to an open file, as `write_astropy_table` does. A warning gives its `name`."""
    from sps_analysis.export.table_columns import columns_of

    columns = columns_of(table)
    if form == "fits":
        from sps_analysis.export.table_fits import write_fits

        write_fits(file, columns, table.meta, name)
    elif form == "votable":
        from sps_analysis.export.table_votable import write_votable

        write_votable(file, columns, table.meta)
    else:
        from sps_analysis.export.table_text import write_csv, write_ecsv

        {"csv": write_csv, "ecsv": write_ecsv}[form](file, columns, table.meta)
