"""A finished simulation, in a few lines."""

from collections import Counter
from collections.abc import Iterator

from sps_analysis.mission_summary import MissionSummary
from sps_analysis.special_text import tally_text
from sps_common.astro.timescale import DAY_S
from sps_common.files.wording import to_second
from sps_common.model.config import Config
from sps_common.plans.names import SUMMARY_FILE


def summary_rows(summary: MissionSummary, config: Config) -> list[tuple[str, str]]:
    counts, days = summary.counts, summary.days
    deep = sum(counts.good_deep.values())
    by_field = ", ".join(f"{count:,} {name}" for name, count in counts.good_deep.items())
    shares = [
        f"{activity.replace('_', ' ').replace('saa', 'SAA')} {spent_s / (days * DAY_S):.1%}"
        for activity, spent_s in summary.time_s.items()
    ]
    fill = summary.peak_recorder_gbit / config.downlink.recorder_gbit
    span = f"{to_second(summary.start_utc)} to {to_second(summary.end_utc)}"
    kind = "Forecast" if summary.forecast else "Mission"
    lost = f"{counts.saa:,} in the SAA, {counts.glitch:,} glitched"
    rows = [
        (kind, f"{span}, policy {summary.policy}, seed {summary.seed}"),
        *_basis_rows(summary),
        ("Plans", f"{counts.plans:,}, with {counts.steps:,} steps"),
        ("Exposures", f"{counts.good:,} good ({counts.good / days:.0f} a day), {lost}"),
        ("Deep", f"{deep:,} good ({deep / (counts.good or 1):.1%}): {by_field}"),
        ("Time", ", ".join(shares[:4]) + ","),
        ("", ", ".join(shares[4:])),
        ("Contacts", f"{summary.contacts:,}; the recorder peaks at {fill:.0%}"),
    ]
    if share := config.mission.bad_week_share:
        more = f"{config.mission.bad_week_glitch_rate or 0:.1%} more in {share:.0%} of weeks"
        rows.append(("Losses", f"{summary.glitch_rate:.1%} of exposures, and {more}"))
    if summary.special:
        tally = tally_text(summary.special)
        rows.append(("Special", f"{counts.good_special:,} good exposures for {tally}"))
    if counts.good_go_backs:
        rows.append(("Go-backs", f"{counts.good_go_backs:,} good exposures"))
    if codes := Counter(notice.code for notice in summary.notices):
        listed = ", ".join(f"{count} {code}" for code, count in codes.most_common())
        rows.append(("Notices", f"{listed}; {SUMMARY_FILE} lists them"))
    return rows


def _basis_rows(summary: MissionSummary) -> Iterator[tuple[str, str]]:
    if known := summary.forecast:
        counts = f"{known.flown:,} good exposures flown and {known.planned:,} planned"
        counts += f", and {known.forecast:,} of an earlier forecast" if known.forecast else ""
        yield "From", f"{known.source}: {counts}"
    if summary.nominal_from_utc:
        until = to_second(summary.nominal_from_utc)
        yield "Orbit", f"{summary.orbit} to {until}, then a nominal orbit fitted to its end"
