"""The stored answers to glitch messages, also to those that were lost before they were applied."""

from msgspec import UNSET
from nats.js.api import StreamInfo

from sps_common.bus.client import PART_BYTES, Bus
from sps_common.bus.integrity import unreadable
from sps_common.bus.records import Write
from sps_common.bus.streams import number_flags_after
from sps_common.messages import streams, subjects
from sps_common.messages.events import DeadLetter, GlitchAnswer
from sps_common.messages.fitting import answer_parts
from sps_common.messages.store import Mark, joined, loss_text
from sps_common.messages.work import to_json

_LOST = "the store lost this message before it was applied; send it again"


async def answer_lost_flags(bus: Bus, info: StreamInfo, mark: Mark) -> list[str]:
    """Answer each with an error, and keep new messages off used numbers. Gives what was lost."""
    last, lost = max(info.state.last_seq, mark.last.get(streams.GLITCHES, 0)), []
    # With no mark, those before the first that is queued may have answers that have expired.
    first = mark.flags_answered + 1 if mark.last else max(info.state.first_seq, 1)
    for low, high in await unreadable(bus, streams.GLITCHES, first, last):
        for sequence in range(low, high + 1):
            if not await bus.last_sequence(f"{subjects.GLITCH_ANSWER}.{sequence}"):
                lost.append((sequence, sequence))
                for write in answer_writes(GlitchAnswer(sequence=sequence, error=_LOST)):
                    await bus.put_once(write.subject, write.data)
    answer = await bus.record(f"{subjects.GLITCH_ANSWER}.*")
    await number_flags_after(bus, max(last, int(answer.subject.split(".")[-1]) if answer else 0))
    cause = lost and loss_text(streams.GLITCHES, joined(lost))
    return [f"{cause}, each answered with an error"] if lost else []


def answer_writes(
    answer: GlitchAnswer, quoted: str | None = None, room_bytes: int = PART_BYTES
) -> list[Write]:
    """The first answer goes last, so that its reader finds the dead letter and any further ones."""
    sequence, (first, *more) = answer.sequence, answer_parts(answer, room_bytes)
    subject = f"{subjects.GLITCH_ANSWER}.{sequence}"
    writes = [Write(f"{subject}.{part}", to_json(one)) for part, one in enumerate(more, 1)]
    if answer.rejected or answer.error:
        letter = DeadLetter(
            sequence=sequence,
            rejected=first.rejected,
            error=answer.error,
            message=quoted,
            left_out=sum(len(one.obs_ids) for part in more for one in part.rejected) or UNSET,
        )
        writes.append(Write(f"{subjects.GLITCH_DEAD}.{sequence}", to_json(letter)))
    return [*writes, Write(subject, to_json(first))]
