"""Moving targets' tracks from a file, whose format is told from its content."""

import re
from pathlib import Path

import numpy as np

from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.table_parts import read_unpacked
from sps_common.files.text import MIB, decode, warn
from sps_common.model.sources import Position, Track
from sps_ephemeris.moving.miriade_text import miriade_blocks
from sps_ephemeris.moving.names import named, only_one
from sps_ephemeris.moving.observer_table import observer_blocks
from sps_ephemeris.moving.other_tables import ephemeris_layout, table_blocks
from sps_ephemeris.moving.tracks import SPHEREX, TOO_COARSE_DEG, Block, angle_text, joined_track
from sps_ephemeris.spans import time_text

MAX_EPHEMERIS_BYTES = 64 * MIB
MAX_BODIES = 1000
_LAYOUT = ephemeris_layout(MAX_EPHEMERIS_BYTES)
_NO_DISTANCE = "The ephemeris has no distance, so parallax is left out: 10″ at 1 au, 16′ at 0.01."
_NEAR_DEG_A_DAY = 3.0  # a body that is this fast is within about 0.3 au
_STRAIGHT_S = 2 * DAY_S
_OBSERVER_TABLE = "ask Horizons for an observer table (QUANTITIES='1,20') or an SPK"
# Files that hold a body's path and are not read, by a pattern in their first lines.
_NOT_READ = {
    r"^\s*(?:KPL/|\\begindata)": "a SPICE text kernel or meta-kernel; give the binary SPK itself",
    r"\ADAFETF": "a SPICE transfer file; make it a binary SPK with NAIF's tobin",
    r'"spk" *: *"': "Horizons' JSON reply; decode its `spk` from base64, and give that file",
    r"JPL/(?:HORIZONS|DASTCOM)|Horizons API|Target body name *:": (
        "a Horizons reply with no table between $$SOE and $$EOE; see what it says, and ask again"
    ),
    r"CCSDS_OEM_VERS": "a CCSDS OEM; make it an SPK with NAIF's oem2spk",
    r"^ *stk\.v\.\d": "an STK ephemeris (.e); have STK export an SPK",
    r"CCSDS_O[MP]M_VERS|^1 \w{5}[UCS ] .{50,}\n2 ": f"a set of elements; {_OBSERVER_TABLE}",
    r"^\w[\w ]{7}[ \d.]{11} [I-K]\d\d\w\w |^[ \d]{4}[CPI][\w ]{9}\d{4} \d\d [ \d]\d\.": (
        f"the Minor Planet Center's orbital elements; {_OBSERVER_TABLE}"
    ),
    r"^ *Date +UT +R\.A\. \(J2000\) +Decl\.": (
        "a page of the Minor Planet Center's ephemeris service; save the table that "
        "astroquery's MPC.get_ephemeris gives as ECSV"
    ),
    r'"sso" *: *\{': "Miriade's JSON; ask it for a VOTable (-mime=votable)",
}


def read_tracks(path: Path, body: str | None = None) -> list[tuple[str, Track]]:
    """Every body in a file, or the one that `body` picks, with the file's name for it or ""."""
    return _tracks(path, body, None, just_one=False)


def read_ephemeris(
    path: Path, body: str | None = None, span_s: tuple[float, float] | None = None
) -> list[Position]:
    """The positions of a file's only body, or of `body`. What limits them comes as warnings.

    Given `span_s`, a gap in that span is refused, and nothing beyond a gap is returned.
    """
    ((_, track),) = _tracks(path, body, span_s, just_one=True)
    notes = list(track.notes)
    speeds = track.steps_deg() / np.diff(track.times_s) * DAY_S
    if _NO_DISTANCE in notes and not (span_s and speeds.max() > _NEAR_DEG_A_DAY):
        notes.remove(_NO_DISTANCE)
    for note in notes:
        warn(f"{path}: {note}")
    if fault := track.gap_fault(*(span_s or track.times_s[[0, -1]])):
        if span_s:
            raise InputError(fault, path)
        warn(f"{path}: {fault}")
    if not span_s or len(track.spans_s) == 1:
        return list(track.positions)
    lasting_s = track.spans_s[track.spans_s[:, 0] < track.spans_s[:, 1]]
    overlaps_s = np.minimum(lasting_s[:, 1], span_s[1]) - np.maximum(lasting_s[:, 0], span_s[0])
    first_s, last_s = lasting_s[overlaps_s.argmax()]
    return [one for one in track.positions if first_s <= one.time_s <= last_s]


def _tracks(
    path: Path, body: str | None, span_s: tuple[float, float] | None, just_one: bool
) -> list[tuple[str, Track]]:
    data, source = read_unpacked(path, MAX_EPHEMERIS_BYTES), str(path)
    if data.startswith((b"DAF/", b"NAIF/DAF", b"DAS/")):
        from sps_ephemeris.moving.spk import spk_tracks  # SPICE is slow to import

        return spk_tracks(data, source, body, span_s, just_one)
    bodies: dict[str, list[Block]] = {}
    for block in _blocks(data, path):
        bodies.setdefault(block.name, []).append(block)
    names = [named(list(bodies), body, source)] if body else list(bodies)
    if just_one or len(names) > MAX_BODIES:
        only_one(names, source)
    return [(name, _with_notes(bodies[name], span_s)) for name in names]


def _blocks(data: bytes, path: Path) -> list[Block]:
    plain = data.replace(b"\0", b"")
    if b"$$SOE" in plain:
        return list(observer_blocks(decode(data, path), str(path), _LAYOUT))
    if re.search(rb"\A.{0,200}# *Flag *: *-?\d\s+# *Ticket", plain, re.S):
        return list(miriade_blocks(decode(data, path), str(path), _LAYOUT))
    try:
        return table_blocks(data, path, _LAYOUT)
    except InputError as error:
        start = plain[:16384].decode("ascii", "ignore").replace("\r", "")
        for pattern, what in _NOT_READ.items() if "header" in error.cause else ():
            if re.search(pattern, start, re.M):
                raise InputError(f"this is {what}", path) from None
        raise


def _with_notes(blocks: list[Block], span_s: tuple[float, float] | None) -> Track:
    """One body's track, with notes on how its rows limit it in `span_s`, or anywhere."""
    track = joined_track(blocks)
    from_s, to_s = span_s or (-np.inf, np.inf)
    starts_s, ends_s = track.times_s[:-1], track.times_s[1:]
    doubts_deg = track.doubts_deg() * ((from_s < ends_s) & (starts_s < to_s))
    if doubts_deg.max() > TOO_COARSE_DEG:
        near = time_text(starts_s[doubts_deg.argmax()])[:10]
        track.notes += (
            f"The ephemeris is too coarse for the body's curved path: near {near} it may be "
            f"{angle_text(doubts_deg.max())} off between rows. Give it finer steps.",
        )
    if len(starts_s) == 1 and (days := (ends_s[0] - starts_s[0]) / DAY_S) * DAY_S > _STRAIGHT_S:
        track.notes += (
            f"The ephemeris has only two positions, {days:.0f} days apart, so the body's path is "
            "taken as straight.",
        )
    if not track.has_distance and blocks[0].observer != SPHEREX:
        track.notes += (_NO_DISTANCE,)
    return track
