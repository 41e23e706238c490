"""The difference between two plans, on one screen."""

from sps_analysis.config_changes import Change, in_detail, setting_text
from sps_analysis.diff.figures import ContactChanges, Counts, ExposureChanges, PlanDiff, Side
from sps_common.files.text import printable
from sps_common.files.wording import aligned, counted, to_second
from sps_common.model.repairs import Changes
from sps_verify.row_sky import SAME_ORBIT_KM

_SHOWN_CONTACTS, _SHOWN_SETTINGS, _SHOWN_SPANS = 2, 6, 2


def summary(found: PlanDiff) -> str:
    blocks = [
        _heading(found),
        [*_exposures(found.exposures), *_contacts(found.contacts)] * (not found.identical),
        _margins(found.a, found.b),
        [*_inputs(found), *(f"Note: {note}" for note in found.notes)],
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _span(one: Side | PlanDiff) -> str:
    return f"{to_second(one.start_utc)} to {to_second(one.end_utc)}"


def _heading(found: PlanDiff) -> list[str]:
    rows = [
        (name, one.plan_id or "", _span(one), counted(one.violations, "violation"), one.file)
        for name, one in (("A", found.a), ("B", found.b))
    ]
    lines = aligned(rows, "<<<<<")
    if found.common_span_only:
        lines.append(f"A plan and its replan: only what both cover is compared, {_span(found)}.")
    if found.differs_from_utc:
        lines.append(f"The timelines differ from {to_second(found.differs_from_utc)}.")
        return lines + _changes(found) * found.common_span_only
    return [*lines, "The timelines are identical."]


def _changes(found: PlanDiff) -> list[str]:
    counts, spans = found.exposures, found.changed_spans
    changes = Changes(counts.kept - counts.moved, counts.moved, counts.lost, counts.gained)
    more = f" and {len(spans) - _SHOWN_SPANS} more" * (len(spans) > _SHOWN_SPANS)
    named = ", ".join(map(str, spans[:_SHOWN_SPANS])) + more
    return [f"Exposures: {changes}.", *[f"B has other steps from {named}."] * bool(spans)]


def _exposures(found: ExposureChanges) -> list[str]:
    def row(name: str, one: Counts) -> tuple[str, ...]:
        return name, *(f"{getattr(one, column):,}" for column in Counts.__struct_fields__)

    rows = [
        row(f"{one.program}, survey {one.survey}" if one.survey else one.program, one)
        for one in found.programs
    ]
    heading = ("Exposures", "A", "B", "Gained", "Lost", "Kept", "Kept but moved")
    return aligned([heading, *rows, row("all", found)], "<>>>>>>")


def _contacts(found: ContactChanges) -> list[str]:
    lines = [
        f"Contacts: {len(found.gained)} gained, {len(found.lost)} lost, "
        f"{found.kept} kept, of which {found.moved} moved"
    ]
    for word, contacts in (("gained", found.gained), ("lost", found.lost)):
        named = [f"{one.station} {to_second(one.start_utc)}" for one in contacts[:_SHOWN_CONTACTS]]
        more = f" and {len(contacts) - len(named)} more" * (len(contacts) > len(named))
        lines += [f"  {word} {', '.join(named)}{more}"] * bool(named)
    return lines


def _margins(a: Side, b: Side) -> list[str]:
    rows = [("Limit", "Margin: A", "B", "To requirement: A", "B")]
    for name in a.margins | b.margins:
        both = a.margins.get(name), b.margins.get(name)
        planned = [f"{one.margin_deg:+.3f}°" if one else "-" for one in both]
        required = [f"{one.requirement_margin_deg:+.3f}°" if one else "-" for one in both]
        rows.append((name, planned[0], planned[1], required[0], required[1]))
    return aligned(rows, "<>>>>")


def _made_from(side: Side) -> dict[str, object]:
    known: dict[str, object] = {"Policy": side.policy, "Seed": side.seed} if side.policy else {}
    if basis := side.basis:
        digest = f" ({basis.predict.digest[:12]})" if basis.predict.digest else ""
        satellite = f", {basis.predict.satellite}" if basis.predict.satellite else ""
        known["Predict"] = basis.predict.name + satellite + digest
        known["Flight rules"] = (basis.flight_rules or "none")[:12]
        known["Version"] = basis.sps_version
    return known


def _inputs(found: PlanDiff) -> list[str]:
    def is_looser(key: str) -> bool:
        return any(f"{one}.".startswith(f"{key}.") for one in found.loosened)

    settings = sorted(found.config, key=lambda one: not is_looser(one.key))
    lines = [
        f"{key}: {setting_text(a)} to {setting_text(b)}" + " (looser)" * is_looser(one.key)
        for one in settings
        for key, a, b in in_detail(Change(one.key, one.a, one.b))
    ] or ["The configs are the same."]
    if (more := len(lines) - _SHOWN_SETTINGS) > 0:
        lines[_SHOWN_SETTINGS:] = [f"... and {more} more; --json lists them"]
    a, b = _made_from(found.a), _made_from(found.b)
    lines += [f"{name}: {a[name]} to {b[name]}" for name in a if a[name] != b.get(name, a[name])]
    if (offset_km := found.orbit_offset_km) is not None:
        apart = f"up to {offset_km:,.0f} km apart" if offset_km >= SAME_ORBIT_KM else "the same"
        lines.append(f"The orbits are {apart}.")
    return lines
