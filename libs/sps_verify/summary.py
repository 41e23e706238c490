"""A verdict as plain text."""

from sps_common.files.text import printable
from sps_common.files.wording import aligned, counted, to_second
from sps_common.model.config import Config
from sps_verify.limits import limits_of
from sps_verify.verdict import Margin, TimingRoom, Verdict, Violation

_SHOWN_VIOLATIONS = 20


def summary(verdict: Verdict, config: Config, *, every_violation: bool = False) -> str:
    blocks = [
        _heading(verdict, config),
        _margins(verdict, config),
        _timing(verdict),
        _violations(verdict, len(verdict.violations) if every_violation else _SHOWN_VIOLATIONS),
        [f"Note: {note}" for note in verdict.notes],
        [_conclusion(verdict)],
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _heading(verdict: Verdict, config: Config) -> list[str]:
    files = verdict.files[0] if len(verdict.files) == 1 else counted(len(verdict.files), "file")
    content = counted(verdict.exposures, "exposure")
    if verdict.recorder_peak_gbit is not None:
        content += (
            f", {counted(verdict.contacts, 'contact')}; the recorder peaks at "
            f"{verdict.recorder_peak_gbit:,.0f} of {config.downlink.recorder_gbit:,g} Gbit"
        )
    against = f"Checked against {verdict.orbit}, at {verdict.samples:,} instants"
    lines = [f"{files}: {to_second(verdict.start_utc)} to {to_second(verdict.end_utc)}"]
    lines += [content, against]
    if (verdict.orbit_offset_km or 0) >= 0.05:
        lines.append(f"That orbit is up to {verdict.orbit_offset_km:,.1f} km from the plan's own")
    return lines


def margin_texts(one: Margin, config: Config) -> tuple[str, str, str, str]:
    """The worst angle, the value allowed, and the margins to that and to the requirement."""
    allowed = f"{'>' if limits_of(config)[one.limit].sense > 0 else '<'} {one.limit_deg:g}°"
    margins = f"{one.margin_deg:+.3f}°", f"{one.requirement_margin_deg:+.3f}°"
    return f"{one.angle_deg:.2f}°", allowed, *margins


def _margins(verdict: Verdict, config: Config) -> list[str]:
    rows = [("Limit", "Worst", "Allowed", "Margin", "When", "Phase", "To requirement")]
    for name, one in verdict.margins.items():
        worst, allowed, margin, to_requirement = margin_texts(one, config)
        rows.append(
            (name, worst, allowed, margin, to_second(one.time_utc), one.phase, to_requirement)
        )
    return aligned(rows, "<>>><<>")


def _timing(verdict: Verdict) -> list[str]:
    def cell(room: TimingRoom) -> str:
        if room.limit is None:
            return f"over {room.seconds:g} s"
        return f"{room.seconds:.1f} s ({room.limit})" if room.seconds else f"none ({room.limit})"

    if not verdict.timing:
        return []
    titles = {"planned": "inside the planned margins", "requirement": "inside the requirements"}
    rows = [("Timing error it can stand", "Running early", "Running late")]
    for level, rooms in verdict.timing.items():
        rows.append((titles[level], cell(rooms["early"]), cell(rooms["late"])))
    return aligned(rows, "<<<")


def _violations(verdict: Verdict, most: int) -> list[str]:
    def place(violation: Violation) -> str:
        if violation.file is None:
            return ""
        file = f"{violation.file}, " if len(verdict.files) > 1 else ""
        return f" ({file}line {violation.line})"

    if verdict.ok:
        return []
    # The worse level comes first, so that a short list never hides it.
    chosen = sorted(verdict.violations, key=lambda one: one.level == "planned")[:most]
    rows = [("When", "Check", "Level", "Violation")] + [
        (to_second(one.time_utc), one.check, one.level, one.message + place(one))
        for one in sorted(chosen, key=lambda one: one.time_s)
    ]
    lines = aligned(rows, "<<<<")
    if hidden := sum(verdict.violation_counts.values()) - len(chosen):
        more = "; --all lists them" if len(chosen) < len(verdict.violations) else ""
        lines.append(f"... and {hidden:,} more{more}")
    return lines


def _conclusion(verdict: Verdict) -> str:
    if verdict.ok:
        return "OK: no violation. Inside the planned margins and the requirements."
    counts = ", ".join(f"{check} {count:,}" for check, count in verdict.violation_counts.items())
    found = f"{counted(sum(verdict.violation_counts.values()), 'violation')} ({counts})"
    if verdict.within_requirements:
        return f"NOT AS PLANNED: {found}. Still inside the requirements."
    return f"FAILED: {found}. Outside the requirements."
