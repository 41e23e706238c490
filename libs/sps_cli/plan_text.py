"""A finished plan, in a few lines or as JSON."""

from pathlib import Path

import msgspec

from sps_app.plan_output import FILES
from sps_common.astro.timescale import DAY_S
from sps_common.messages.events import PlanCompleted
from sps_common.model.config import Config
from sps_verify import Verdict

_SHOWN = 5


def json_summary(folder: Path, completed: PlanCompleted, verdict: Verdict) -> dict[str, object]:
    return {
        "ok": verdict.ok,
        **msgspec.structs.asdict(completed),
        "files": [str(folder / name) for name in FILES],
        "verification": verdict,
    }


def summary_rows(
    folder: Path, completed: PlanCompleted, verdict: Verdict, config: Config, kept: bool
) -> list[tuple[str, str]]:
    totals, days = completed.summary, (completed.end_s - completed.start_s) / DAY_S
    good, in_saa = totals.good_exposures, totals.exposures - totals.good_exposures
    deep = totals.good_deep_exposures / (good or 1)
    fill = totals.recorder_peak_gbit / config.downlink.recorder_gbit
    span = f"{completed.start_utc[:19]}Z to {completed.end_utc[:19]}Z"
    return [
        ("Plan", f"{completed.plan_id}, {span}, policy {completed.policy}, seed {completed.seed}"),
        *(("Supersedes", f"{one.plan_id} from {one.from_utc}") for one in completed.supersedes),
        (
            "Exposures",
            f"{good:,} good ({good / days:.0f} a day, {deep:.0%} "
            f"deep) and {in_saa:,} in the SAA, in {completed.step_count:,} steps",
        ),
        ("Contacts", f"{totals.contacts}; the recorder peaks at {fill:.0%}"),
        *_some("Notice", [notice.message for notice in completed.notices]),
        ("Verified", _conclusion(verdict)),
        *_some("Violation", [f"{one.time_utc}: {one.message}" for one in verdict.violations]),
        ("Coverage", _fate(completed, kept)),
        ("Files", f"{folder}: {', '.join(FILES)}"),
    ]


def _some(label: str, texts: list[str]) -> list[tuple[str, str]]:
    more = [f"and {len(texts) - _SHOWN} more; --json lists them"] if len(texts) > _SHOWN else []
    return [(label, text) for text in texts[:_SHOWN] + more]


def _conclusion(verdict: Verdict) -> str:
    if not verdict.ok:
        return f"FAILED, with {sum(verdict.violation_counts.values())} violations"
    least = min(verdict.margins.values(), key=lambda margin: margin.margin_deg)
    return f"no violation; the least margin is {least.margin_deg:.2f}° ({least.limit})"


def _fate(completed: PlanCompleted, kept: bool) -> str:
    if completed.dry_run:
        return "unchanged (dry run)"
    return "updated" if kept else "not kept; use --state DIR to build on this plan"
