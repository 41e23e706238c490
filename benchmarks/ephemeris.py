"""Times the ephemeris and downlink cores over a whole mission, and `sky_at` as verify calls it.

Give orbit files to time `sky_at` on them too. Each figure is CPU time, also given as a ratio to
astropy finding the Moon at the same number of instants.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from astropy.coordinates import get_body
from astropy.utils import iers

from sps_app.inputs import read_orbit
from sps_common.astro.timescale import DAY_S, to_astropy
from sps_common.model.calendar import science_start_s
from sps_common.model.jobs import SAMPLE_STEP_S, PlanJob
from sps_common.model.versions import FLOWN
from sps_downlink.core import downlink_chunk
from sps_ephemeris.core import ephemeris_chunk, sky_at

CONFIG = FLOWN
VERIFIER_TIMES = 300_000


def cpu_s(work: Callable[[], object]) -> float:
    before_s = time.process_time()
    work()
    return time.process_time() - before_s


def main() -> None:
    start_s, nominal = science_start_s(CONFIG.mission), read_orbit(None, CONFIG)
    iers.conf.auto_download = False
    get_body("moon", to_astropy(start_s).tt)
    astropy_s = cpu_s(lambda: get_body("moon", to_astropy(start_s + np.arange(2000.0)).tt)) / 2000

    def show(what: str, spent_s: float, instants: float) -> None:
        print(f"{what:<44}{spent_s:6.2f} s  {astropy_s * instants / spent_s:6.0f} × astropy")

    mission_s, period_s = CONFIG.mission.days * DAY_S, CONFIG.mission.period_days * DAY_S
    ephemeris_s = downlink_s = 0.0
    for first_s in np.arange(start_s, start_s + mission_s, period_s).tolist():
        job = PlanJob(plan_id="", start_s=first_s, end_s=first_s + period_s, config=CONFIG)
        for index in range(job.chunk_count):
            before_s = time.process_time()
            chunk = ephemeris_chunk(nominal, job, index)
            ephemeris_s += time.process_time() - before_s
            downlink_s += cpu_s(partial(downlink_chunk, job, chunk))
    show("ephemeris chunks, whole mission", ephemeris_s, mission_s / SAMPLE_STEP_S)
    show("downlink chunks, whole mission", downlink_s, mission_s / SAMPLE_STEP_S)

    for orbit in [nominal, *(read_orbit(Path(name), CONFIG) for name in sys.argv[1:])]:
        first_s = min(max(start_s, orbit.span_s[0]), orbit.span_s[1] - period_s)
        times_s = np.linspace(first_s, first_s + period_s, VERIFIER_TIMES).clip(*orbit.span_s)
        spent_s = cpu_s(partial(sky_at, orbit, times_s))
        show(f"sky_at, {VERIFIER_TIMES:,} times, {Path(orbit.name).name}", spent_s, VERIFIER_TIMES)


if __name__ == "__main__":
    main()
