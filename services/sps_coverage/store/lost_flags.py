"""Tells the pipeline of flags that were stored, and lost before they were applied."""

from nats.js.api import StreamInfo

from sps_common.bus.client import Bus
from sps_common.bus.integrity import unreadable
from sps_common.bus.streams import number_flags_after
from sps_common.messages import subjects
from sps_common.messages.events import GlitchAnswer
from sps_common.messages.store import Mark, joined, loss_text
from sps_coverage.handlers.glitches import answer_writes

_LOST = "the store lost this message before it was applied; send it again"


async def answer_lost_flags(bus: Bus, info: StreamInfo, mark: Mark) -> list[str]:
    """Answer each with an error, and keep new messages off used numbers. Gives what was lost."""
    last, lost = max(info.state.last_seq, mark.last.get("SPS_GLITCHES", 0)), []
    # With no mark, those before the first that is queued may have answers that have expired.
    first = mark.flags_answered + 1 if mark.last else max(info.state.first_seq, 1)
    for low, high in await unreadable(bus, "SPS_GLITCHES", first, last):
        for sequence in range(low, high + 1):
            if not await bus.last_sequence(f"{subjects.GLITCH_ANSWER}.{sequence}"):
                lost.append((sequence, sequence))
                for write in answer_writes(GlitchAnswer(sequence=sequence, error=_LOST)):
                    await bus.put_once(write.subject, write.data)
    answer = await bus.record(f"{subjects.GLITCH_ANSWER}.*")
    await number_flags_after(bus, max(last, int(answer.subject.split(".")[-1]) if answer else 0))
    return (
        [f"{loss_text('SPS_GLITCHES', joined(lost))}, each answered with an error"] if lost else []
    )
