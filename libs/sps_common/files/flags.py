"""The mission's science flags, which a cell joins with commas, as in `all_sky,saa`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Ints
from sps_common.files.tables import Table, folded
from sps_common.model.programs import SPECIAL
from sps_common.model.surveys import GO_BACK_FLAGS

SAA_FLAG, DOWNLINK, SAFE = "saa", "downlink", "safe_place_to_point"
DEEP_FIELD = re.compile(r"deep_[a-z][a-z0-9_]{0,23}")
JOINED = r"[A-Za-z]\w*(?:, ?[A-Za-z]\w*)+"
_STRAYLIGHT = ("earth_straylight", "moon_straylight")  # remarks, which change no count


class Flags(NamedTuple):
    """The science flags of a table, by row.

    `program` is empty where no flag names one. `go_back` is 0, or from 1 its flag.
    """

    program: NDArray[np.str_]
    go_back: Ints
    in_saa: Bools
    is_downlink: Bools
    is_safe: Bools


def read_flags(table: Table, name: str, programs: Sequence[str], may_be_blank: bool) -> Flags:
    """A column of flags, whatever their case and spacing. It may name any deep field."""
    known = (*programs, SAA_FLAG, DOWNLINK, SAFE, SPECIAL, *GO_BACK_FLAGS, *_STRAYLIGHT)
    spellings = {folded(flag): flag for flag in known}
    texts, rows = table.distinct(name)
    found = []
    for place, text in enumerate(texts):
        parts = [re.sub(r"[\s-]+", "_", part.strip().lower()) for part in text.split(",")]
        flags = {spellings.get(folded(part), part) for part in parts if text or not may_be_blank}
        if not all(flag in known or DEEP_FIELD.fullmatch(flag) for flag in flags):
            table.refuse(rows == place, name, f"is not one of: {', '.join(known)}")
        years = [year for year, flag in enumerate(GO_BACK_FLAGS, 1) if flag in flags]
        named = flags.difference(known[len(programs) :]) | ({"all_sky"} if years else set())
        if len(named) > 1 or len(years) > 1:
            table.refuse(rows == place, name, "names more than one survey or field")
        program = SPECIAL if SPECIAL in flags else "".join(named)
        found.append((program, sum(years), SAA_FLAG in flags, DOWNLINK in flags, SAFE in flags))
    columns = zip(*found, strict=True) if found else [()] * len(Flags._fields)
    kinds = (np.str_, np.int64, bool, bool, bool)
    return Flags._make(np.array(one, kind)[rows] for one, kind in zip(columns, kinds, strict=True))
