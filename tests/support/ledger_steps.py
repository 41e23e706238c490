"""Made-up steps for a ledger, which does not check them."""

import numpy as np

from sps_common.messages.events import PlanRequest
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.steps import Attitude, Exposure, Reason, Step

CONFIG = Config()
START_S = science_start_s(CONFIG.mission)
SAA_TARGET = 999
STEP_S = 1080.0
EIGHT_STEPS = PlanRequest(days=0.1, config=CONFIG)


def steps_for(job, targets):
    """A step every `STEP_S`, the first few with one exposure each."""
    steps = []
    for index, start_s in enumerate(np.arange(job.start_s, job.end_s, STEP_S).tolist()):
        at, obs_id = Attitude(float(index), 0.0, 0.0), f"{job.plan_id}_{index + 1:04d}_1"
        exposures = tuple(
            Exposure(obs_id, target, start_s + 50, start_s + 150, "", at, target == SAA_TARGET)
            for target in targets[index : index + 1]
        )
        steps.append(
            Step(
                plan_id=job.plan_id, seq=index + 1, kind="visit", start_s=start_s,
                arrive_s=start_s + 30, end_s=start_s + STEP_S, start_utc="", end_utc="", origin=at,
                attitude=at, slew_deg=1.0, exposures=exposures, recorder_gbit=float(index),
                mean_panel_deg=0.0, reason=Reason("test"),
            )
        )  # fmt: skip
    return steps
