"""The units that a table states for its columns, and their sizes."""

import re
import warnings
from dataclasses import replace

from sps_common.errors import InputError
from sps_common.files.formats.headings import UNIT_WORDS, own_unit
from sps_common.files.positions.frame_words import said_by
from sps_common.files.tables import Table, folded, words_in
from sps_common.files.text import quoted, warn

_FORMS = {
    "hms": re.compile(r"hh?mm?(?:s+|ins)?|hourminsec"),
    "dms": re.compile(r"s?dd?mm?s*|degarcminarcsec|arcminarcsecdeg|degminsec"),
    "sexagesimal": re.compile("sexagesimal"),
}
_SIZES_DEG = {"hourangle": 15.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}
_OF_POSITIONS = ("deg", "rad", "hourangle")


def sexagesimal_form(word: str) -> str:
    """`hms`, `dms` or `sexagesimal` for a unit such as `h:m:s`, and nothing for any other."""
    return next((form for form, pattern in _FORMS.items() if pattern.fullmatch(folded(word))), "")


def stated_size(table: Table, name: str, own: str) -> float | None:
    """How many of `own` make the unit that is stated for a column, or None if none is."""
    sizes = {
        word: _size(word, name, own, table.source)
        for word in table.stated.get(name, ())
        if not (own == "deg" and said_by(word) is not None)
        and folded(word) not in ("decimal", "in", "sexagesimal")
    }
    if len(set(sizes.values())) > 1:
        said = " and in ".join(map(quoted, sizes))
        raise InputError(f"the column {name} is stated to be in {said}; keep to one", table.source)
    return max(sizes.values(), default=None)


def _size(word: str, name: str, own: str, source: str) -> float:
    stated = word if re.search(r"[/\d]", word) else UNIT_WORDS.get(folded(word), word)
    if own == "deg":
        forms = {"hms": "hourangle", "dms": "deg"}
        stated = forms.get(sexagesimal_form(word), "deg" if stated == "d" else stated)
        if stated in _SIZES_DEG:
            return _SIZES_DEG[stated]
    if stated == own:
        return 1.0
    from astropy.units import Unit  # slow to import

    for form in ("generic", "cds"):
        try:
            with warnings.catch_warnings(action="ignore"):
                return float(f"{Unit(stated, format=form).to(own):.15g}")
        except (ValueError, TypeError):
            continue
    wanted = f"a kind of {own}" + ", nor a frame that is known" * (own == "deg")
    raise InputError(f"column {name} is in {quoted(word)}, which is not {wanted}", source)


def with_unit_columns(table: Table) -> Table:
    """The table with what its columns of units say added to what is stated of their owners."""
    stated, measured = dict(table.stated), list(filter(own_unit, table.columns))
    angles = [name for name in measured if own_unit(name) == "deg"]
    for role in [name for name in table.columns if "unit" in name.split()]:
        words = sorted({one for text in set(table.texts(role)) for one in words_in(text)})
        owners = angles or measured
        if role.startswith("unit of "):
            owners = [role.removeprefix("unit of ")]
        elif role != "angle unit" and not _is_of_positions(table, role, words):
            continue
        for name in owners:
            is_shared_hours = len(owners) > 1 and name != "ra"
            own = (one for one in words if not (is_shared_hours and _unit(one) == "hourangle"))
            stated[name] = (*stated.get(name, ()), *own)
    if (keyword := table.keywords.get("angle unit")) and "ra" in table:
        if (unit := _unit(keyword.value)) in _OF_POSITIONS:
            for name in ("ra",) if unit == "hourangle" else ("ra", "dec"):
                stated[name] += (unit,) * (
                    stated_size(table, name, "deg") is None and unit != "deg"
                )
        else:
            warn(f"{table.source}: {keyword} is not applied to the positions")
    return replace(table, stated=stated)


def _unit(word: str) -> str | None:
    return UNIT_WORDS.get(folded(word))


def _is_of_positions(table: Table, role: str, words: list[str]) -> bool:
    """Whether a column that is only called `unit` is about the columns that are read."""
    units = set(map(_unit, words))
    if role == "unit" or not any(map(own_unit, table.columns)):
        return True
    if units <= {"deg"}:
        return False
    if units.issubset(_OF_POSITIONS):
        if role == "shared unit":
            return True
        cause = f"the column unit has {quoted(words[0])}, and follows a column that is not read"
        raise InputError(f"{cause}; call it angle_unit if it is the positions'", table.source)
    cause = "is taken to be that of a column that is not read; if not, call it angle_unit"
    warn(f"{table.source}: the unit {quoted(words[0])} {cause}")
    return False
