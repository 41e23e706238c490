"""The content of a plan's `accepted` and `completed` events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.files.config_file import config_digest
from sps_common.messages.events import Basis, PlanCompleted, PlanSummary, PredictUsed, SafetyVerdict
from sps_common.messages.subjects import Key
from sps_common.messages.work import RELEASE, Predict
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.model.strictness import loosened, track_rate_deg_s
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.periods import instant_s
from sps_coverage.ledger.records import Admission, PlanReport
from sps_verify.steps import StepsVerdict


def basis_of(admission: Admission, predict: Predict, rules: Config | None) -> Basis:
    config, source = admission.job.config, admission.orbit
    return Basis(
        sps_version=RELEASE,
        config_digest=config_digest(config),
        limits=config.limits,
        loosened=loosened(config),
        predict=PredictUsed(
            name=predict.name,
            digest=predict.digest,
            satellite=source.satellite if source else None,
            start_utc=format_time(predict.start_s),
            end_utc=format_time(predict.end_s),
            continue_from_s=source.continue_from_s if source else UNSET,
            epoch_utc=format_time(predict.epoch_s) if predict.epoch_s else UNSET,
        ),
        flight_rules=config_digest(rules) if rules else None,
        track_rate_deg_s=track_rate_deg_s(config),
        starts_from=admission.starts_from,
    )


def event_heading(key: Key, admission: Admission) -> dict[str, Any]:
    job = admission.job
    return {
        "request_id": key.request_id,
        "plan_id": job.plan_id,
        "dry_run": key.lane == "dryrun",
        "start_s": job.start_s,
        "end_s": job.end_s,
        "start_utc": format_time(job.start_s),
        "end_utc": format_time(job.end_s),
        "policy": job.policy,
        "seed": job.seed,
        "by": admission.stamp.by or UNSET,
        "reason": admission.stamp.reason or UNSET,
        # Rounded as a step's times are, or the first withdrawn step could seem to start earlier.
        "supersedes": tuple(
            replace(one, from_s=float(np.round(one.from_s, 6))) for one in admission.supersedes
        ),
    }


def passed(verdict: StepsVerdict) -> SafetyVerdict:
    return SafetyVerdict(
        result="passed",
        instants=verdict.instants,
        joined=verdict.joined,
        requirement_margins_deg={
            n: one.requirement_margin_deg for n, one in verdict.margins.items()
        },
    )


def plan_summary(steps: Sequence[Step], verdict: StepsVerdict) -> PlanSummary:
    good = [step.field for step in steps for one in step.exposures if not one.saa]
    kinds = [step.kind for step in steps]
    return PlanSummary(
        exposures=sum(len(step.exposures) for step in steps),
        good_exposures=len(good),
        good_deep_exposures=len(good) - good.count("all_sky") - good.count(None),
        contacts=kinds.count("contact"),
        safe_pointings=kinds.count("safe_pointing"),
        recorder_peak_gbit=max(step.recorder_gbit for step in steps),
        margins_deg={name: one.margin_deg for name, one in verdict.margins.items()},
    )


def report_of(
    event: PlanCompleted, config: Config, ledger: ExposureRecord, now_s: float
) -> PlanReport:
    assert event.basis
    predict, since_s = event.basis.predict, now_s
    for plan in reversed(ledger.plans):
        if plan.report and plan.report.predict_digest == predict.digest:
            since_s = plan.report.predict_since_s or now_s
    return PlanReport(
        request_id=event.request_id,
        margins_deg=event.summary.margins_deg,
        recorder_peak_share=event.summary.recorder_peak_gbit / config.downlink.recorder_gbit,
        predict_digest=predict.digest,
        predict_since_s=since_s if predict.digest else None,
        predict_end_s=instant_s(predict.end_utc) if predict.digest else None,
        released_from=event.released_from or UNSET,
        predict_start_s=instant_s(predict.start_utc) if predict.digest else UNSET,
        predict_epoch_s=instant_s(predict.epoch_utc) if predict.epoch_utc else UNSET,
    )


def completed_event(
    steps: Sequence[Step], digest: str, verdict: StepsVerdict, **fields: Any
) -> PlanCompleted:
    """The event for steps that have passed the checker. `fields` are its heading and notices."""
    summary, count = plan_summary(steps, verdict), len(steps)
    return PlanCompleted(
        verdict=passed(verdict), step_count=count, digest=digest, summary=summary, **fields
    )
