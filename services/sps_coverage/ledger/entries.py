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
from sps_coverage.ledger.facts.reports import FactsReported, take, withdraw_special
from sps_coverage.ledger.facts.words import Stamp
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
    """A report of outages or its retraction, as releases 0.1 and 0.2 stored it."""

    outages: tuple[Outage, ...]
    retract: bool


class FlownAdded(Struct, frozen=True, tag="FlownAdded"):
    """A list of flown exposures that release 0.1 or 0.2 imported."""

    flown: Flown


class UplinkReported(Struct, frozen=True, tag="UplinkReported"):
    """The ground's word that plans are on board up to an instant, as release 0.2 stored it."""

    until_s: float


class SpecialWithdrawn(Struct, frozen=True, tag="SpecialWithdrawn"):
    """The special requests for which no more is to be planned."""

    ids: tuple[str, ...]
    stamp: Stamp = Stamp()


class Base(Struct, frozen=True, tag="Base"):
    """A whole coverage-to-date file: an import, or a checkpoint of the entries before it."""

    file: bytes
    is_checkpoint: bool
    stamp: Stamp = Stamp()


Entry = (
    PlanCommitted
    | FlagsReceived
    | FactsReported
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
    stamp: Stamp = Stamp()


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
        case FactsReported():
            take(ledger, entry)
        case OutagesReported(outages, retract):
            ledger.report_outages(outages, retract)
        case FlownAdded(flown):
            ledger.add_flown(flown)
        case SpecialWithdrawn(ids, stamp):
            withdraw_special(ledger, ids, stamp)
        case UplinkReported(until_s):
            ledger.settled_past = ledger.settled_past.with_uplinked(until_s)
        case _:
            assert_never(entry)
    return ledger, []


def replay_cost(entry: Entry) -> int:
    """The work of replaying an entry, in units of the smallest."""
    match entry:
        case FlagsReceived(messages):
            id_count = sum(len(one.obs_ids) + len(one.passed or ()) for one in messages)
            return 1 + len(messages) // 20 + id_count // _IDS_PER_COST
        case FlownAdded(flown=flown) | FactsReported(flown=Flown() as flown):
            return _PLAN_COST + len(flown.obs_ids) // _IDS_PER_COST
        case FactsReported(kind=kind):
            return _PLAN_COST if kind in ("outages", "flown") else 1
        case PlanCommitted() | OutagesReported():
            return _PLAN_COST
        case UplinkReported() | SpecialWithdrawn() | Base():
            return 1
        case _:
            assert_never(entry)
