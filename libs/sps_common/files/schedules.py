"""Booked passes and outages, from users' tables."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sps_common.errors import InputError
from sps_common.files.formats.contact_reports import contact_table, is_contact_report
from sps_common.files.table_parts import read_any_table, read_table, read_unpacked
from sps_common.files.tables import Layout, Table
from sps_common.files.text import SMALL_FILE_BYTES, collected_warnings, decode, printable
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Outage, pass_fault


def read_passes(path: Path | str, config: Config) -> tuple[FixedPass, ...]:
    """Rows of `station,start_utc,end_utc`, in time order. A repeated row counts once."""
    table = pass_table(path, ("station", "start_utc", "end_utc"))
    names = [station.name for station in config.downlink.stations]
    rows = zip(table.choices("station", names), spans_in(table), strict=True)
    passes = [FixedPass(names[station], *span) for station, span in rows]
    for row, one in enumerate(passes):
        if fault := pass_fault(one, names):
            raise table.error(row, fault)
    return tuple(sorted(set(passes), key=lambda one: (one.start_s, one.end_s, one.station)))


def pass_table(path: Path | str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Passes from a table with these columns, or from a contact report of GMAT or STK."""
    layout = Layout(required, optional, max_bytes=SMALL_FILE_BYTES)
    data, text = read_unpacked(path, SMALL_FILE_BYTES), ""
    with suppress(InputError), collected_warnings():  # a table need not be text
        text = decode(data, path)
    if is_contact_report(text, layout):
        return contact_table(text, str(path), layout)
    return read_any_table(path, layout, data)


def read_outages(path: Path | str) -> tuple[Outage, ...]:
    """Rows of `start_utc,end_utc` and an optional `reason`, in time order."""
    table = read_table(path, ("start_utc", "end_utc"), ("reason",), max_bytes=SMALL_FILE_BYTES)
    outages = {
        Outage(*span, printable(reason))
        for span, reason in zip(spans_in(table), table.names("reason"), strict=True)
    }
    return tuple(sorted(outages, key=lambda one: (one.start_s, one.end_s, one.reason)))


def spans_in(table: Table) -> list[tuple[float, float]]:
    start_s, end_s = table.times("start_utc"), table.times("end_utc")
    table.refuse(end_s <= start_s, "end_utc", "is not after start_utc")
    return list(zip(start_s.tolist(), end_s.tolist(), strict=True))
