"""The answer to a report, and how the timeline stands, in a few lines or as JSON."""

from collections.abc import Iterator

from msgspec.structs import asdict

from sps_cli.printing import print_json, print_rows
from sps_common.files.wording import counted, to_second
from sps_common.messages.events import FactAnswer
from sps_common.messages.standing import Standing

_OUTCOMES = {
    "applied": "recorded",
    "repeated": "known already, so nothing changed",
    "outdated": "recorded, but a report that was issued later holds",
}
_SHOWN = 8


def print_answer(answer: FactAnswer, as_json: bool, ok: bool = True) -> None:
    if as_json:
        return print_json({"ok": ok, **asdict(answer)})
    print_rows(("Note", one) for one in answer.notes)
    return print_rows(answer_rows(answer))


def answer_rows(answer: FactAnswer) -> Iterator[tuple[str, str]]:
    lost = counted(abs(answer.exposures_lost), "exposure")
    cost = f"; it voids {lost}" if answer.exposures_lost > 0 else f"; it restores {lost}"
    yield "Report", _OUTCOMES[answer.outcome or "applied"] + cost * bool(answer.exposures_lost)
    yield from standing_rows(answer.standing) if answer.standing else ()


def standing_rows(standing: Standing) -> Iterator[tuple[str, str]]:
    yield "Timeline", _headline(standing)
    labels = {"critical": "CRITICAL", "warning": "Warning", "info": "Note"}
    for one in standing.problems[:_SHOWN]:
        yield labels[one.severity], str(one)
    if (more := sum(standing.problem_counts.values()) - min(len(standing.problems), _SHOWN)) > 0:
        yield "", f"and {more} more; --json lists the gravest"
    for place, load in enumerate(standing.on_board):
        span = f"{to_second(load.start_utc)} to {to_second(load.end_utc)}"
        yield (
            "On board" * (not place),
            f"{load.plan_id}, {span}" + ", SUPERSEDED" * (not load.is_in_force),
        )
    for held in standing.candidates:
        yield "Candidate", f"{held.request_id} ({held.plan_id}): {held.note or held.state}"


def _headline(standing: Standing) -> str:
    if not (standing.from_utc and standing.until_utc):
        return "no plan lies ahead"
    span = f"{to_second(standing.from_utc)} to {to_second(standing.until_utc)}"
    losses = standing.losses_text
    if standing.state == "unsafe":
        return (
            f"UNSAFE: it breaks the {standing.limit} limit at {to_second(standing.first_utc or '')}"
        )
    if standing.state == "unchecked":
        return f"UNCHECKED, {span}"
    return f"degraded, with {losses} lost, {span}" if losses else f"safe, {span}"
