"""A table saved in each format that SPS reads, by astropy and openpyxl."""

import gzip

import openpyxl

_ASTROPY = {
    "csv": "ascii.csv",
    "ecsv": "ascii.ecsv",
    "tbl": "ascii.ipac",
    "txt": "ascii.commented_header",
    "fits": "fits",
    "vot": "votable",
}
ENDINGS = (*_ASTROPY, "xlsx", "csv.gz", "fits.gz", "vot.gz")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save_table(table, folder, ending):
    form, _, packed = ending.partition(".")
    path = folder / f"table.{form}"
    if form == "xlsx":
        rows = zip(*(column.tolist() for column in table.columns.values()), strict=True)
        return save_workbook(path, Sheet1=[table.colnames, *rows])
    table.write(path, format=_ASTROPY[form], overwrite=True)
    if packed:
        (folder / f"table.{ending}").write_bytes(gzip.compress(path.read_bytes()))
    return folder / f"table.{ending}"
