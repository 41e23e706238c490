"""Formats of tables that are not read, each named with the way to convert it."""

import re

from sps_common.errors import InputError


def _by_astropy(form: str) -> str:
    return f"convert it with astropy: Table.read(FILE, format='{form}').write('table.ecsv')"


_UNPACK = "unpack it first, or compress it with gzip"
# By a pattern at the start of the file.
_FORMATS = {
    rb"PAR1": f"a Parquet file; {_by_astropy('parquet')}",
    rb"\x89HDF": f"an HDF5 file; {_by_astropy('hdf5')}",
    rb"ARROW1": "an Arrow (Feather) file; convert it with pandas.read_feather(FILE).to_csv(...)",
    rb"#ASDF ": "an ASDF file; open it with asdf, and write its table as ECSV",
    rb"\x93NUMPY": "a NumPy array; convert it with Table(numpy.load(FILE)).write('table.ecsv')",
    rb"\x80[\x02-\x05][\x95c(\]}]": "a Python pickle; load it yourself, and save it as CSV or ECSV",
    rb"SQLite format 3": "an SQLite database; export the table with sqlite3 -header -csv",
    rb"BZh\d1AY": f"compressed with bzip2; {_UNPACK}",
    rb"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it, and give the table in it",
    rb"(?i)\s*<(?:!doctype html|html|table)\b": (
        f"a web page; download the table itself, or {_by_astropy('ascii.html')}"
    ),
    rb"(?:%.*\n|\s)*\\begin\{deluxetable": f"an AASTeX table; {_by_astropy('ascii.aastex')}",
    rb"(?:%.*\n|\s)*\\begin\{tab": f"a LaTeX table; {_by_astropy('ascii.latex')}",
    rb"(?:#.*\n|\s)*<HEADER>": f"a HEASARC TDAT table; {_by_astropy('ascii.tdat')}",
    rb"# Region file format": "a DS9 region file; list the centres as a table with ra and dec",
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:(?!.*"(?:NASA/JPL|spk)")': (
        "JSON, which has no header row; convert it with pandas.read_json(FILE).to_csv(...)"
    ),
}


def refuse_other_format(head: bytes, source: str) -> None:
    """Raise `InputError` if a file starts as one of these formats does."""
    for pattern, what in _FORMATS.items():
        if re.match(pattern, head[:4096].removeprefix(b"\xef\xbb\xbf")):
            raise InputError(f"this is {what}", source)
