"""Checks lists of exposures, which say nothing of the attitude in between."""

from collections.abc import Iterable

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import turn_deg
from sps_common.errors import InputError
from sps_common.files.observations import GLITCH, SAA_STATUS, concatenate, from_table
from sps_common.files.tables import Table
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.model.targets import small_step_deg
from sps_verify.ground import saa_message, wrong_saa_flags
from sps_verify.sequence import slew_time_s
from sps_verify.timeline import EXPOSURE, Segments
from sps_verify.verdict import Findings, Level
from sps_verify.watch import Watch

# Flown slews scatter by 1.3 s about the table, and archives give field centres, whose steps are
# a little longer than the boresight's.
_FLOWN_SLEW_TOLERANCE_S = 4.0
_FLOWN_STEP_ALLOWANCE = 1.1


def check_exposures(
    tables: Iterable[Table], config: Config, sky: SkySource, watch: Watch, findings: Findings
) -> Floats:
    """Check the lists as one. Returns the start of each exposure, in order."""
    sources: list[str] = []
    parts, places = [], []
    for table in tables:
        if not len(table):
            raise InputError("the list has no exposures", table.source)
        parts.append(from_table(table, config, any_field=True))
        places.append(np.broadcast_arrays(len(sources), table.lines, "status" in table))
        sources.append(table.source)
    listed = concatenate(parts)
    findings.note_other_fields(listed.programs, config)
    order = np.argsort(listed.start_s, kind="stable")
    listed, (file, line, has_status) = listed[order], np.hstack(places)[:, order]

    def report(check: str, level: Level, row: int, message: str) -> None:
        findings.add(check, level, listed.start_s[row], message, sources[file[row]], line[row])

    timing, quats = config.timing, listed.quats
    end_s = listed.start_s + timing.exposure_s
    sky(np.array([listed.start_s[0], end_s[-1]]))  # refuses a period that is not covered
    watch.follow(Segments(listed.start_s, end_s, quats, quats, np.full(len(listed), EXPOSURE)), sky)

    gap_s, angle_deg = listed.start_s[1:] - end_s[:-1], turn_deg(quats[:-1], quats[1:])
    is_step = angle_deg <= small_step_deg(config.focal_plane) * _FLOWN_STEP_ALLOWANCE
    needed_s = np.where(is_step, timing.small_step_s, slew_time_s(timing, angle_deg))
    for at in np.flatnonzero(gap_s < needed_s - _FLOWN_SLEW_TOLERANCE_S).tolist():
        if gap_s[at] < 0:
            message = f"the exposure starts {-gap_s[at]:.1f} s before the previous one ends"
        else:
            message = (
                f"a turn of {angle_deg[at]:.2f}° gets {gap_s[at]:.1f} s "
                f"and needs {needed_s[at]:.1f} s"
            )
        report("slew_time", "requirement", at + 1, message)

    known = np.flatnonzero(has_status & (listed.status != GLITCH))
    midpoints_s, flagged = listed.start_s + timing.exposure_s / 2, listed.status == SAA_STATUS
    for row in known[wrong_saa_flags(midpoints_s[known], flagged[known], sky, config)].tolist():
        report("saa", "planned", row, saa_message(flagged[row]))
    findings.note("A list of exposures cannot show slew paths, power or the recorder.")
    return listed.start_s
