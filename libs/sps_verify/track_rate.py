"""How fast a contact may turn, and which plans are held to that.

Releases 0.1 and 0.2 planned with no such limit, and their plans keep the verdict that they had.
Rows do not tell what made them, so a plan is held to the limit if its folder states one.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec import UNSET, Struct

from sps_common.errors import InputError
from sps_common.files.plan_file import PlanRows
from sps_common.files.text import text_if_any
from sps_common.files.wording import counted
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile
from sps_common.plans.names import PLANS_FOLDER, SUMMARY_FILE
from sps_common.plans.notes import read_notes
from sps_common.plans.plan import Plan


class _Simulation(Struct):
    track_rate_deg_s: float | None = None


def top_rate_deg_s(config: Config) -> float:
    """The limit that the config sets, or else the mean rate of its fastest slew."""
    given, timing = config.downlink.max_track_rate_deg_s, config.timing
    turns_s = np.subtract(timing.slew_s, timing.settle_s)
    return float(np.divide(timing.slew_deg, turns_s).max()) if given is UNSET else given


def was_made_with_limit(source: PlanOrFile | None, rows: PlanRows) -> bool:
    """Whether the plan's notes, or the summary of its simulation, state a rate."""
    folder = Path(rows.source).parent.resolve()
    with suppress(InputError, msgspec.DecodeError, RecursionError):
        if notes := source.notes if isinstance(source, Plan) else read_notes(folder):
            ids = rows.obs_id[rows.obs_id != ""]
            is_its_own = not len(ids) or np.char.startswith(ids, f"{notes.plan_id}_").any()
            return bool(is_its_own and notes.basis and notes.basis.track_rate_deg_s)
        if folder.parent.name == PLANS_FOLDER:
            summary = text_if_any(folder.parent.parent / SUMMARY_FILE)
            return bool(msgspec.json.decode(summary, type=_Simulation).track_rate_deg_s)
    return False


def excused_note(rates_deg_s: Sequence[float], config: Config) -> str:
    """What to say of contacts that turn at these rates, in plans that are not held to the limit."""
    return (
        f"Tracking is faster than {top_rate_deg_s(config):.3f}°/s in "
        f"{counted(len(rates_deg_s), 'contact')}, at up to {max(rates_deg_s):.3f}°/s. That counts "
        "as no violation in a plan of release 0.2 or earlier, or in one without its plan.json. "
        "To make it count, give a config that sets downlink.max_track_rate_deg_s."
    )
