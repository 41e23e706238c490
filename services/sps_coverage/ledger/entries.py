"""Each kind of entry in the ledger's log, and what it does to the ledger.

The entries' tags are stored, so they stay as they are when a class is renamed.
"""

from typing import Literal, assert_never

from msgspec import UNSET, Struct, UnsetType

from sps_common.messages.store import StoredRules
from sps_common.messages.subjects import Key
from sps_common.model.jobs import Outage
from sps_common.model.steps import Step
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flags import FlagMessage, FlagResult
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.records import Admission, PlanReport

_PLAN_COST = 40
_IDS_PER_COST = 500


class PlanCommitted(Struct, frozen=True, tag="PlanCommitted"):
    """A plan that counts. `event` is its `completed` event, so that it can always be announced."""

    admission: Admission
    steps: tuple[Step, ...]
    report: PlanReport
    event: bytes | UnsetType = UNSET


class FlagsReceived(Struct, frozen=True, tag="FlagsReceived"):
    """A batch of messages from the science pipeline."""

    words: tuple[FlagMessage, ...]  # the field's name is stored


class OutagesReported(Struct, frozen=True, tag="OutagesReported"):
    """Spans in which no science was taken, or the retraction of such a report."""

    outages: tuple[Outage, ...]
    retract: bool


class FlownAdded(Struct, frozen=True, tag="FlownAdded"):
    """A list of flown exposures that was imported."""

    flown: Flown


class UplinkReported(Struct, frozen=True, tag="UplinkReported"):
    """The ground's word that plans are on board up to an instant."""

    until_s: float


class SpecialWithdrawn(Struct, frozen=True, tag="SpecialWithdrawn"):
    """The special requests for which no more is to be planned."""

    ids: tuple[str, ...]


class Base(Struct, frozen=True, tag="Base"):
    """A whole coverage-to-date file: an import, or a checkpoint of the entries before it."""

    file: bytes
    is_checkpoint: bool


Entry = (
    PlanCommitted
    | FlagsReceived
    | OutagesReported
    | FlownAdded
    | UplinkReported
    | SpecialWithdrawn
    | Base
)


class Cancelled(Struct, frozen=True):
    """A request or a candidate that must not be committed."""

    key: Key
    version: Literal[1] = 1


# Decisions are ordered with the entries, but outlast every base.
Decision = StoredRules | Cancelled


def applied(ledger: Ledger, entry: Entry) -> tuple[Ledger, list[FlagResult]]:
    """The ledger after an entry, which changes it in place unless it is a `Base`."""
    match entry:
        case Base(file):
            return Ledger.load(file), []
        case PlanCommitted(admission, steps, report):
            ledger.commit(admission, steps, report)
        case FlagsReceived(messages):
            return ledger, list(map(ledger.take_flags, messages))
        case OutagesReported(outages, retract):
            ledger.report_outages(outages, retract)
        case FlownAdded(flown):
            ledger.add_flown(flown)
        case SpecialWithdrawn(ids):
            ledger.special.withdrawn.update(ids)
        case UplinkReported(until_s):
            ledger.past = ledger.past.with_uplinked(until_s)
        case _:
            assert_never(entry)
    return ledger, []


def replay_cost(entry: Entry) -> int:
    """The work of replaying an entry, in units of the smallest."""
    match entry:
        case FlagsReceived(messages):
            id_count = sum(len(one.obs_ids) + len(one.passed or ()) for one in messages)
            return 1 + len(messages) // 20 + id_count // _IDS_PER_COST
        case FlownAdded(flown):
            return _PLAN_COST + len(flown.obs_ids) // _IDS_PER_COST
        case PlanCommitted() | OutagesReported():
            return _PLAN_COST
        case UplinkReported() | SpecialWithdrawn() | Base():
            return 1
        case _:
            assert_never(entry)
