"""Flagging exposures as glitched, and taking flags back."""

from typing import NamedTuple

from msgspec.structs import replace

from sps_app.client.core import Client
from sps_app.glitch import GivenFlags
from sps_common.errors import InputError
from sps_common.messages.events import GlitchAnswer


class Flagged(NamedTuple):
    """The answers to some flags. The ids that were not `rejected` count, whatever else was."""

    answers: list[GlitchAnswer]
    warnings: tuple[str, ...] = ()

    @property
    def applied(self) -> list[str]:
        return [one for answer in self.answers for one in answer.applied]

    @property
    def outdated(self) -> list[str]:
        """The ids on which a later message had already been given."""
        return [one for answer in self.answers for one in answer.outdated]

    @property
    def rejected(self) -> list[tuple[str, str]]:
        """Each id that was refused, with the reason."""
        groups = (group for answer in self.answers for group in answer.rejected)
        return [(one, group.reason) for group in groups for one in group.obs_ids]


async def flag(client: Client, given: GivenFlags, retract: bool = False) -> Flagged:
    """Send flags, or `retract` them. Retracting a report takes back the flags that it sets."""
    by_reason: dict[str, list[str]] = {}
    for obs_id, reason in given.reasons.items():
        by_reason.setdefault(reason, []).append(obs_id)
    report = given.report and replace(given.report, retract=retract or given.report.retract)
    answers = await client.report(report) if report else []
    for reason, obs_ids in by_reason.items():
        answers += await client.flag(obs_ids, retract, reason=reason)
    if errors := [answer.error for answer in answers if answer.error]:
        raise InputError(errors[0])
    return Flagged(answers, tuple(note for answer in answers for note in answer.notes or ()))
