"""Times the verifier and the file readers, each against planning the same half week."""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from sps_app.pipeline import plan_steps
from sps_common.astro.timescale import DAY_S
from sps_common.files import observations
from sps_common.files.plan_file import write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.steps import Step
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import verify_files


def main(folder: Path) -> None:
    config, start_s = FLOWN, parse_time("2025-08-15")
    orbit = nominal_orbit(config)
    sky = partial(sky_at, orbit)
    end_s = start_s + config.mission.period_days * DAY_S
    job = PlanJob(plan_id="2025W33_2A", start_s=start_s, end_s=end_s, config=config)

    def plan() -> list[Step]:
        empty = CoverageSnapshot(np.zeros(target_list(config).size, int))
        return list(plan_steps(orbit, job, empty))

    steps, plan_csv, list_csv = plan(), folder / "plan.csv", folder / "observations.csv"
    periods = round(config.mission.days / config.mission.period_days)
    mission = observations.concatenate([observations.from_steps(steps)] * periods)
    tasks = {
        "plan a half week": plan,
        "write its plan.csv": partial(write_plan, plan_csv, steps, sky, config),
        "verify it against the orbit": partial(verify_files, [plan_csv], config, sky),
        "verify it against its rows": partial(verify_files, [plan_csv], config),
        "verify it with the timing search": partial(
            verify_files, [plan_csv], config, sky, timing_error=True
        ),
        f"write {len(mission):,} exposures": partial(
            observations.write_observations, list_csv, mission
        ),
        "read them": partial(observations.read_observations, list_csv, config),
    }
    reference_s = None
    for name, task in tasks.items():
        seconds = min(timeit.repeat(task, "gc.enable()", number=1, repeat=3))
        reference_s = reference_s or seconds
        print(f"{name:<34} {seconds:6.2f} s {seconds / reference_s:6.1f} × planning")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
