"""What `sps plan` leaves behind: its files, checked as written, and its summary."""

import tempfile
from functools import partial
from pathlib import Path

import msgspec

from sps_analysis.report import REPORT_FILE
from sps_app.client import PublishedPlan
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config
from sps_common.files.observations import from_steps, write_observations
from sps_common.files.plan_file import write_plan
from sps_common.files.text import replacing
from sps_common.messages.events import PlanCompleted
from sps_common.model.config import Config
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_verify import Verdict, trace_files

FILES = ("plan.csv", "observations.csv", "steps.jsonl", "config.toml", REPORT_FILE)
_SHOWN = 5


def check_writable(folder: Path) -> None:
    """Find out before a plan is committed, not after."""
    existing = next(one for one in (folder, *folder.absolute().parents) if one.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"cannot be used as a folder: {error.strerror}", folder) from None
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError("this is a folder, not a file", folder / name)


def write_files(folder: Path, plan: PublishedPlan, orbit: Orbit, config: Config) -> Verdict:
    # matplotlib is slow to import, and bad input should be refused without that wait.
    from sps_analysis.report.page import write_page
    from sps_analysis.report.plan_page import plan_page

    sky = partial(sky_at, orbit)
    write_plan(folder / "plan.csv", plan.steps, sky, config)
    write_observations(folder / "observations.csv", from_steps(plan.steps))
    with replacing(folder / "steps.jsonl") as file:
        file.writelines(f"{payload.decode()}\n" for payload in plan.payloads)
    with replacing(folder / "config.toml") as file:
        file.write(dump_config(config))
    trace = trace_files([folder / "plan.csv"], config, sky, orbit_name=orbit.name)
    page = plan_page(folder / "plan.csv", trace, config, sky, plan.completed.notices)
    write_page(folder / REPORT_FILE, page)
    return trace.verdict


def json_summary(folder: Path, completed: PlanCompleted, verdict: Verdict) -> dict[str, object]:
    return {
        "ok": verdict.ok,
        **msgspec.structs.asdict(completed),
        "files": [str(folder / name) for name in FILES],
        "verification": verdict,
    }


def text_summary(
    folder: Path, completed: PlanCompleted, verdict: Verdict, config: Config, kept: bool
) -> list[str]:
    totals, days = completed.summary, (completed.end_s - completed.start_s) / DAY_S
    good, in_saa = totals.good_exposures, totals.exposures - totals.good_exposures
    deep = totals.good_deep_exposures / (good or 1)
    fill = totals.recorder_peak_gbit / config.downlink.recorder_gbit
    span = f"{completed.start_utc[:19]}Z to {completed.end_utc[:19]}Z"
    rows = [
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
    return [f"{label:<11} {text}" for label, text in rows]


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
