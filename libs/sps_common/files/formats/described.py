"""What a file says about its columns and itself, in metadata or in comments."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sps_common.files.positions.frame_words import frame_words_in
from sps_common.files.tables import Keyword, folded

# The names of what may be stated in a column or as a keyword of the whole file.
STATEMENTS = {
    "time zone": "timezone tz utcoffset",
    "time scale": "timescale timesystem timesys timestandard",
    "frame": "frame coordinatesystem coordsystem coordsys coosys radesys radecsys refframe "
    "referenceframe coordframe coordinateframe skyframe csys",
    "equinox": "equinox equinoxe coordequinox equin eq",
    "epoch": "epoch coordepoch coordinateepoch ep",
    "position epoch": "refepoch referenceepoch posepoch positionepoch pmepoch epochpm eppos "
    "obstime",
    "observer": "observer center centre centerbody centername framecenter framecentre refposition "
    "observerlocation observatory obscode",
}
_KEYWORDS = STATEMENTS | {
    "angle unit": "unit units angleunit angleunits coordunit coordunits",
    "time unit": "timeunit",
    "time place": "trefpos timeref",
    **{one: one for one in ("mjdref", "mjdrefi", "mjdreff", "jdref", "jdrefi", "jdreff")},
    **{one: one for one in ("bjdref", "bjdrefi", "bjdreff", "dateref", "timezero", "timeoffs")},
}
_ROLES = {name: role for role, names in _KEYWORDS.items() for name in names.split()}
_STATEMENT = re.compile(
    r"""[#\\\s]*([A-Za-z][\w -]{0,24}?)\s*[=:]\s*["']?([^"',;\t]{1,40}?)["',;\s]*"""
)
# Words in free text that may say how a table is to be read.
_REMARKS = {
    "position remark": re.compile(
        r"\b(?:B1[89]\d\d|FK4|(?:equinox|epoch)\W+(?:of )?[BJ]?(?!2000)[12]\d{3}|of date|radians"
        r"|(?:apparent|galactic|ecliptic|[a-z]+centric) (?:coord|pos|RA)\w*|RA\W+(?:is )?in hours)",
        re.IGNORECASE,
    ),
    "time remark": re.compile(
        r"\b(?:TAI|TDB|TT|TCB|GPS|UT1|[PMCE][SD]T|CES?T|(?i:local time)"
        r"|(?:UTC|GMT) ?[-+−] ?0?[1-9])\b"
    ),
}
_SCALE_IN_TEXT = re.compile(r"\b(?:UTC|TAI|TDB|TT|TCB|TCG|UT1)\b")


class Described(NamedTuple):
    """What is said of one column, apart from its heading. `system` has its frame or time scale."""

    unit: str = ""
    ucd: str = ""
    description: str = ""
    system: tuple[str, ...] = ()

    @property
    def frame_words(self) -> tuple[str, ...]:
        return self.frame_words_beside(False)

    def frame_words_beside(self, is_framed: bool) -> tuple[str, ...]:
        """If the heading `is_framed`, or there is a `system`, a description adds only an epoch."""
        words, is_open = frame_words_in(self.description), not (is_framed or self.system)
        return (*self.system, *(one for one in words if is_open or one.startswith("ep=")))

    @property
    def time_words(self) -> tuple[str, ...]:
        scales = set(_SCALE_IN_TEXT.findall(self.description))
        return self.system or tuple(scales if len(scales) == 1 else ())


def keywords_in(entries: Iterable[tuple[object, object]]) -> dict[str, Keyword]:
    """The entries that bear on positions or times, by role. A later one outranks an earlier."""
    found: dict[str, Keyword] = {}
    for key, value in entries:
        if isinstance(value, dict):  # as IPAC keywords are, or nested metadata
            inner = [(key, value["value"])] if "value" in value else value.items()
            found |= keywords_in(inner)
        elif isinstance(value, list | tuple):
            found |= keywords_in_comments(one for one in value if isinstance(one, str))
        elif role := _ROLES.get(folded(str(key))):
            if text := "" if value is None else str(value).strip().strip("'\"").strip():
                found[role] = Keyword(str(key), text)
        elif folded(str(key)) in ("description", "comment", "comments", "note", "notes"):
            found |= keywords_in_comments(str(value).split("\n"))
    return found


def keywords_in_comments(lines: Iterable[str]) -> dict[str, Keyword]:
    """The same for lines such as `# equinox: B1950`, and for remarks in plain words.

    >>> keywords_in_comments(["# Equinox = 1950", "Times are in TAI"])["time remark"].value
    'Times are in TAI'
    """
    found = {}
    for line in (one[:300] for one in lines):
        stated = _STATEMENT.fullmatch(line)
        # A longer value is a sentence about a column, as in `# epoch: year of the observation`.
        if stated and len(stated[2].split()) <= 2 and (role := _ROLES.get(folded(stated[1]))):
            found[role] = Keyword(stated[1], stated[2])
            continue
        for role, pattern in _REMARKS.items():
            if pattern.search(line):
                found[role] = Keyword("remark", line.strip("#\\ \t,;"))
    return found
