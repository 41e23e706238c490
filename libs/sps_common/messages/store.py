"""What is stored about the store itself, so that a loss is noticed, and how its health is told."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from sps_common.messages.standing import Standing

# First and last sequences of runs of messages.
Runs = tuple[tuple[int, int], ...]

# On a `completed` event: the ledger's messages that can be rebuilt from it, its commit last.
LEDGER_HEADER = "Sps-Ledger"
CURE = (
    "Nothing is planned until it is restored. Save what is left with `sps backup left.zip`, give "
    "NATS an empty store, and run `sps restore BACKUP left.zip`. With no backup, "
    "`sps restore --accept-loss` goes on from what is left"
)
STILL_IN_THE_FILE = (
    "; until a backup is restored to an empty store, a crash of NATS would also lose what follows"
)


class Mark(Struct, frozen=True, kw_only=True):
    """A record of how far each stream had got.

    It is kept in a stream of its own: one that is cut short cannot tell. `lost` are sequences that
    a stream has lost and may have used again. Every flag up to `flags_answered` has its answer.
    `restoring` names a restore that is under way, and `restored` has the sequence at which it found
    each stream. A mark from before the last `Settled` says nothing but its `plan_ids`.
    """

    version: Literal[1] = 1
    settled_ns: int = 0
    last: dict[str, int] = {}
    lost: dict[str, Runs] = {}
    flags_answered: int = 0
    plan_ids: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    restoring: str | None = None
    restored: dict[str, int] = {}


class Settled(Struct, frozen=True, kw_only=True):
    """The ledger's record of what is missing for good after a repair, restore or accepted loss."""

    version: Literal[1] = 1
    time_ns: int = 0
    missing: dict[str, Runs] = {}
    notes: tuple[str, ...] = ()


class StreamSize(Struct, frozen=True):
    """The size of one stream."""

    messages: int
    bytes: int


class PlanSpan(Struct, frozen=True):
    """A plan's id, and the span that it covers."""

    plan_id: str
    start_utc: str
    end_utc: str


class PredictAge(Struct, frozen=True):
    """An orbit predict's name, age and end.

    `age_s` is the time since `epoch_utc`, that of its newest element set. With no element set, it
    is the time since the predict came.
    """

    name: str
    age_s: float
    end_utc: str
    epoch_utc: str | None = None


class StoredRules(Struct, frozen=True, kw_only=True):
    """The ledger's record of the flight rules from here on, as TOML.

    With no `text`, there are none. Those that are `restored` came from a backup, and no service was
    started with them.
    """

    version: Literal[1] = 1
    text: str | None = None
    restored: bool = False


class RulesInForce(Struct, frozen=True):
    """The flight rules in force. `digest` is the one in a plan's `basis`, and `text` is TOML."""

    digest: str
    text: str


class StoreStatus(Struct, frozen=True, kw_only=True):
    """The state of the store, as coverage sees it.

    `is_read_whole` is false while it has checked only the newest messages. `queue` counts what
    waits or is in hand. `in_force` is the plan that covers the present. `model_version` is that of
    the coverage, if there is any.
    """

    damage: str | None
    is_read_whole: bool
    notes: tuple[str, ...]
    streams: dict[str, StreamSize]
    queue: dict[str, int]
    in_force: PlanSpan | None
    last_plan: PlanSpan | None
    predict: PredictAge | None
    flight_rules: RulesInForce | None = None
    model_version: int | None = None
    timeline: Standing | None = None


def joined(runs: Iterable[tuple[int, int]]) -> Runs:
    """In order, with those that touch made one.

    >>> joined([(5, 9), (1, 2), (3, 3), (6, 7), (4, 3)])
    ((1, 3), (5, 9))
    """
    found: list[tuple[int, int]] = []
    for first, last in sorted(run for run in runs if run[0] <= run[1]):
        if found and first <= found[-1][1] + 1:
            first, earlier = found.pop()
            last = max(last, earlier)
        found.append((first, last))
    return tuple(found)


def without(runs: Runs, others: Runs) -> Runs:
    """The parts of `runs` that are in none of `others`.

    >>> without(((1, 9),), ((3, 4), (9, 12)))
    ((1, 2), (5, 8))
    """
    for low, high in others:
        runs = joined(
            part for a, b in runs for part in ((a, min(b, low - 1)), (max(a, high + 1), b))
        )
    return runs


def loss_text(stream: str, runs: Runs) -> str:
    listed = ", ".join(f"{a} to {b}" if a < b else str(a) for a, b in runs[:5])
    noun = "message" if runs == ((runs[0][0],) * 2,) else "messages"
    return f"{stream} has lost {noun} {listed}{' and more' * (len(runs) > 5)}"
