"""Makes each public event fit one message, and says in it what was left out."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from msgspec import UNSET
from msgspec.structs import replace

from sps_common.messages.events import GlitchAnswer, LeftOut, PlanCompleted, PlanFailed, Rejection
from sps_common.messages.work import to_json

_LONGEST_CAUSE, _LONGEST_BREACH, _LONGEST_ID = 4000, 500, 1000
# For all of an answer but its ids: the reasons, the notes and the counts.
_ANSWER_FRAME_BYTES = 4096
_LISTS = ("applied", "outdated", "restored")


def _count_within(items: Sequence[object], room_bytes: int) -> tuple[int, int]:
    """How many of the first items fit a JSON array of this size, and the bytes that they take."""
    ends = [0, *accumulate(len(to_json(one)) + 1 for one in items)]
    count = max(bisect_right(ends, room_bytes) - 1, 0)
    return count, ends[count]


def fitted_completed(event: PlanCompleted, room_bytes: int) -> PlanCompleted:
    """The event itself if it fits. Otherwise notices and special statuses share the room."""
    if len(whole := to_json(event)) <= room_bytes:
        return event
    notices, special = event.notices, event.special or ()
    left_out = LeftOut(
        notices=len(notices), special=len(special), digest=hashlib.sha256(whole).hexdigest()
    )
    free = room_bytes - len(to_json(replace(event, notices=(), special=(), left_out=left_out)))
    notice_count, used = _count_within(notices, free - _count_within(special, free // 2)[1])
    special_count, _ = _count_within(special, free - used)
    return replace(
        event,
        notices=notices[:notice_count],
        special=special[:special_count] if special else UNSET,
        left_out=replace(
            left_out, notices=len(notices) - notice_count, special=len(special) - special_count
        ),
    )


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def fitted_failed(event: PlanFailed) -> PlanFailed:
    """The event with its texts, which may quote a request, cut to lengths that fit any bus."""
    breaches = (
        replace(one, message=clipped(one.message, _LONGEST_BREACH)) for one in event.breaches
    )
    return replace(event, cause=clipped(event.cause, _LONGEST_CAUSE), breaches=tuple(breaches))


def answer_parts(answer: GlitchAnswer, room_bytes: int) -> list[GlitchAnswer]:
    """The answer itself if it fits. Otherwise its ids in several, with the rejected ones first."""
    if len(to_json(answer)) <= room_bytes:
        return [answer]
    lists = {one.reason: one.obs_ids for one in answer.rejected}
    lists |= {name: getattr(answer, name) or () for name in _LISTS}
    parts, free = [dict[str, list[str]]()], room_bytes - _ANSWER_FRAME_BYTES
    for name, obs_ids in lists.items():
        for obs_id in (clipped(one, _LONGEST_ID) for one in obs_ids):
            if (size := len(to_json(obs_id)) + 1) > free:
                parts.append({})
                free = room_bytes - _ANSWER_FRAME_BYTES
            parts[-1].setdefault(name, []).append(obs_id)
            free -= size
    first, *more = (_answer_of(answer, part) for part in parts)
    left_out = sum(len(obs_ids) for part in parts[1:] for obs_ids in part.values())
    first = replace(first, passed=answer.passed, notes=answer.notes)
    return [replace(first, left_out=left_out or UNSET, more=len(more) or UNSET), *more]


def _answer_of(whole: GlitchAnswer, lists: dict[str, list[str]]) -> GlitchAnswer:
    return GlitchAnswer(
        sequence=whole.sequence,
        applied=tuple(lists.get("applied", ())),
        outdated=tuple(lists.get("outdated", ())),
        rejected=tuple(Rejection(n, tuple(ids)) for n, ids in lists.items() if n not in _LISTS),
        restored=UNSET if whole.restored is UNSET else tuple(lists.get("restored", ())),
    )
