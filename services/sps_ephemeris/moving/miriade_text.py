"""The plain text in which IMCCE's Miriade gives an ephemeris."""

import re
from collections.abc import Iterator

import numpy as np

from sps_common.errors import InputError
from sps_common.files.formats.stated import honoured
from sps_common.files.tables import Layout, Table
from sps_common.files.text import quoted
from sps_ephemeris.moving.tracks import Block, Observer

_HEADINGS = re.compile(
    r"^# *Date +\(?(UTC|TT)\)? +R\.?A\.? +Dec\.? +(?:Distance|Dobs)\b", re.I | re.M
)
_ASTROMETRIC = re.compile(r"Astrometric J2000|J2000 astrometric", re.I)
_NAME = re.compile(r"^# *(?:Asteroid|Comet|(?:Dwarf )?Planet|Satellite) *: *(.*)", re.I | re.M)
_CENTRE = re.compile(r"^# *Frame cent(?:er|re) *: *(.*)", re.I | re.M)
_ROW_CELLS = 8  # a time, three parts of each angle, and the distance


def miriade_blocks(text: str, source: str, layout: Layout) -> Iterator[Block]:
    """Each reply in a file, which starts at its line `# Flag`."""
    lines = [one.strip() for one in text.split("\n")]
    starts = [0, *[n for n, one in enumerate(lines) if re.match("# *Flag", one)][1:]]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        about = "\n".join(one for one in lines[start:stop] if one.startswith("#"))
        if not ((headings := _HEADINGS.search(about)) and _ASTROMETRIC.search(about)):
            raise InputError(
                "Miriade's text is read only with astrometric J2000 RA, Dec and distance; ask for "
                "those (-teph=1, -tcoor=1), or for a VOTable (-mime=votable)",
                source,
                start + 1,
            )
        rows = {n + 1: lines[n].split() for n in range(start, stop) if lines[n][:1] not in "#"}
        for line, cells in rows.items():
            if len(cells) < _ROW_CELLS or not re.fullmatch(r"\+?\d\d?", cells[1]):
                cause = "the row does not fit the headings; keep it as Miriade wrote it"
                raise InputError(cause, source, line)
        parts = {"time_utc": (0, 1), "ra": (1, 4), "dec": (4, 7), "distance_au": (7, 8)}
        columns = {
            name: [" ".join(cells[first:last]) for cells in rows.values()]
            for name, (first, last) in parts.items()
        }
        stated = {"time_utc": (headings[1].upper(),)}
        table = Table(source, layout, np.array(list(rows), np.int64), {}, stated=stated)
        name, centre = ("".join(one.findall(about)[:1]) for one in (_NAME, _CENTRE))
        table = honoured(table.with_columns(**columns))
        yield Block(" ".join(name.split()), table, _observer(centre, source))


def _observer(centre: str, source: str) -> Observer:
    if not re.match("geocent|topocent", centre, re.I):
        cause = f"its frame centre is {quoted(centre)}, not the Earth; ask for -observer=500"
        raise InputError(cause, source)
    return Observer("" if centre.lower().startswith("geo") else centre)
