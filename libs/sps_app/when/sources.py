"""The sources that are asked about."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from sps_common.arrays import Floats
from sps_common.errors import InputError
from sps_common.files.angles import read_equatorial
from sps_common.files.own_columns import own_columns
from sps_common.files.positions.reading import read_positions
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Cells, Layout, Table
from sps_common.files.wording import counted
from sps_common.model.sources import Track, ecliptic_directions

MAX_SOURCES = 100_000
SOURCES_LAYOUT = Layout(("ra", "dec"), ("name",), max_rows=MAX_SOURCES, keeps_all=True)
_SUMMING_UP = re.compile(r"(?:grand )?(?:totals?|sum|average):?", re.IGNORECASE)
_LINE_BREAK = re.compile(r" *[^\S ]\s*")


class Sources(NamedTuple):
    """The sources asked about: fixed ones as ecliptic unit vectors (n, 3), or a moving `track`.

    `columns` are those of the sources' own table, under its headings and in its order, masked
    where blank. `units` has the unit of each that states one. `notes` say what was done to them.
    """

    names: list[str]
    directions: Floats
    track: Track | None = None
    columns: Mapping[str, Cells] = MappingProxyType({})
    units: Mapping[str, str] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    more_tracks: tuple[Track, ...] = ()

    @property
    def all_tracks(self) -> tuple[Track, ...]:
        """The track of each source, if they move."""
        return (self.track, *self.more_tracks) if self.track else ()

    @property
    def joined_columns(self) -> dict[str, Cells]:
        """The sources' own columns, less a `name` that only repeats `names`."""
        return {
            heading: cells
            for heading, cells in self.columns.items()
            if heading.casefold() != "name" or cells.tolist() != self.names
        }


def fixed_sources(ra_deg: Floats, dec_deg: Floats, names: list[str]) -> Sources:
    """One without a name is named for its position. A name that recurs gets a free number."""
    given = [
        _LINE_BREAK.sub(" ", normalize("NFC", name.strip())) or f"RA {ra % 360:.4f} Dec {dec:+.4f}"
        for name, ra, dec in zip(names, ra_deg.tolist(), dec_deg.tolist(), strict=True)
    ]
    taken, last, repeats = set(given), dict[str, int](), list[str]()
    for row, name in enumerate(given):
        if name in last:
            while given[row] in taken:
                last[name] += 1
                given[row] = f"{name} ({last[name]})"
            taken.add(given[row])
            repeats.append(given[row])
        last.setdefault(name, 1)
    count = counted(len(repeats), "repeated name")
    notes = tuple(f"A number is added to {count}, as in {one}." for one in repeats[:1])
    return Sources(given, ecliptic_directions(ra_deg, dec_deg), notes=notes)


def table_sources(table: Table, names: Sequence[str] | None = None) -> Sources:
    """From a table in `SOURCES_LAYOUT`, whose own names give way to `names`."""
    if not len(table):
        raise InputError("there is no source in it", table.source)
    if names is not None and len(names) != len(table):
        raise InputError(f"there are {len(names):,} names for {len(table):,} positions")
    if len(table) > 2 and _SUMMING_UP.fullmatch(last := table.texts("name")[-1]):
        raise table.error(len(table) - 1, f"{last!r} sums up the rows and is no source; delete it")
    ra_deg, dec_deg, notes = read_positions(table)
    own_names = table.texts("name") if table.counts_rows else table.unguarded("name")
    found = fixed_sources(ra_deg, dec_deg, own_names if names is None else list(map(str, names)))
    return found._replace(columns=own_columns(table), units=table.units, notes=notes + found.notes)


def moving_source(ephemeris: Path, body: str | None, name: str | None) -> Sources:
    """Each body in a file, or the one that `body` picks. A lone one is named for the file."""
    from sps_ephemeris.moving.load import read_tracks

    names, (first, *others) = zip(*read_tracks(ephemeris, body), strict=True)
    if name and others:
        raise InputError(f"it has {len(names)} bodies, so one name cannot do; pick one", ephemeris)
    names = names if others else (name or ephemeris.stem,)
    return Sources(list(names), np.empty((0, 3)), first, more_tracks=tuple(others))


def read_sources(
    ra: str | None,
    dec: str | None,
    file: Path | None,
    ephemeris: Path | None,
    body: str | None,
    name: str | None,
) -> Sources:
    """From the options of the command."""
    if (ra is None) != (dec is None) or sum(one is not None for one in (ra, file, ephemeris)) != 1:
        raise InputError("give --ra with --dec, or --sources FILE, or --ephemeris FILE")
    if (body and not ephemeris) or (name and file):
        raise InputError("--body goes with --ephemeris, and --name with that or with --ra")
    if ephemeris:
        return moving_source(ephemeris, body, name)
    if file:
        return table_sources(read_any_table(file, SOURCES_LAYOUT))
    ra_deg = read_equatorial("ra", ra or "", "--ra")
    dec_deg = read_equatorial("dec", dec or "", "--dec")
    return fixed_sources(np.array([ra_deg]), np.array([dec_deg]), [name or ""])
