"""The one table of streams, from which set-up, health checks, backup and restore work."""

from typing import Any, Literal, NamedTuple

from sps_common.messages import subjects
from sps_common.messages.events import MAX_FLAGS_BYTES
from sps_common.messages.subjects import ROOT

REQUESTS, FILES, WORK, RESULTS = "SPS_REQUESTS", "SPS_FILES", "SPS_WORK", "SPS_RESULTS"
PLANS, DRYRUNS, GLITCHES, ANSWERS = "SPS_PLANS", "SPS_DRYRUNS", "SPS_GLITCHES", "SPS_ANSWERS"
LEDGER, MARKS, TIMELINE = "SPS_LEDGER", "SPS_MARKS", "SPS_TIMELINE"

# A message stays until it is acknowledged. A full queue refuses new ones.
WORK_QUEUE = {"retention": "workqueue", "discard": "new"}
_DAY_S = 86400
_FOR_EVER = {"deny_delete": True, "deny_purge": True}
# No compression: with it, NATS 2.15.1 left a block unreadable after a cluster node was killed.
_BATCHED = {"allow_atomic": True}


class Stream(NamedTuple):
    """One stream: its subjects, its retention as NATS `settings`, and how it is looked after.

    `holds` says how a backup treats it. A queue is read before the ledger's moment, so that what
    waits is in one or the other. A restore takes history from an earlier backup if the last one
    has lost the stream. `saved` and `restored` are its places in the order of each; 0 is never.
    `loss` is what a lost message does: it stops planning, is noted, or is answered with an error.
    """

    subjects: tuple[str, ...]
    settings: dict[str, Any]
    holds: Literal["queue", "history", "other"] = "other"
    saved: int = 0
    restored: int = 0
    loss: Literal["stops", "noted", "answered"] | None = None
    is_exact: bool = False  # a restore must write each message once; others do no harm twice
    is_private: bool = False  # only SPS reads it, so a message may be stored in parts
    is_from_users: bool = False


# A backup reads events before their requests, and requests before their files. A restore writes
# the work last, since the services take it up at once.
STREAMS = {
    REQUESTS: Stream(
        (f"{ROOT}.request.plan.*", f"{ROOT}.request.dryrun.*"), {"max_age": 30 * _DAY_S},
        "history", saved=7, restored=8, loss="noted", is_from_users=True,
    ),
    FILES: Stream(
        (f"{ROOT}.file.>",), {"max_age": 7 * _DAY_S, "max_msgs": 5000, "max_msgs_per_subject": 1},
        "history", saved=8, restored=5, is_private=True,
    ),
    WORK: Stream(
        (f"{ROOT}.work.>",), {"max_age": _DAY_S}, "queue", saved=3, restored=9, is_private=True
    ),
    # Apart from the work, whose disk space comes back only when nothing stays between it.
    RESULTS: Stream(
        (f"{ROOT}.result.>",), {"max_age": _DAY_S}, "queue", saved=2, restored=6, is_private=True
    ),
    # Events carry no message id, so the server need not remember any.
    PLANS: Stream(
        (f"{ROOT}.plan.>",), {"duplicate_window": 5} | _FOR_EVER | _BATCHED,
        saved=6, restored=2, loss="stops", is_exact=True,
    ),
    DRYRUNS: Stream(
        (f"{ROOT}.dryrun.>",), {"max_age": _DAY_S, "max_msgs": 500_000} | _BATCHED,
        saved=5, restored=3, is_exact=True,
    ),
    GLITCHES: Stream(
        (subjects.GLITCH_FLAGS,),
        {"max_msgs": 1_000_000, "max_msg_size": MAX_FLAGS_BYTES, **WORK_QUEUE},
        "queue", saved=1, restored=7, loss="answered", is_from_users=True,
    ),
    ANSWERS: Stream(
        (f"{subjects.GLITCH_ANSWER}.>", f"{subjects.GLITCH_DEAD}.>"),
        {"max_age": 90 * _DAY_S, "max_msgs": 1_000_000} | _BATCHED,
        "history", saved=4, restored=4, loss="noted", is_exact=True,
    ),
    LEDGER: Stream(
        (f"{ROOT}.ledger.>",), _FOR_EVER,
        saved=9, restored=1, loss="stops", is_exact=True, is_private=True,
    ),
    MARKS: Stream((subjects.MARK,), {"max_msgs_per_subject": 1}),
    # Coverage works each of these out from the ledger, so a backup needs none.
    TIMELINE: Stream((subjects.STANDING,), {"max_msgs": 10_000}),
}  # fmt: skip

STREAM_SUBJECTS = {name: one.subjects for name, one in STREAMS.items()}
SAVE_ORDER = sorted((n for n in STREAMS if STREAMS[n].saved), key=lambda n: STREAMS[n].saved)
RESTORE_ORDER = sorted(SAVE_ORDER, key=lambda name: STREAMS[name].restored)
PERMANENT_STREAMS = tuple(name for name in RESTORE_ORDER if STREAMS[name].loss == "stops")


def stream_of(subject: str) -> str:
    """The stream that stores a subject."""
    if (stream := stream_or_subject(subject)) not in STREAMS:
        raise ValueError(f"no stream stores {subject}")
    return stream


def stream_or_subject(subject: str) -> str:
    """The stream that stores a subject or, if none does, the subject itself."""
    if subject == subjects.ANY_REQUEST:
        return REQUESTS
    for stream, patterns in STREAM_SUBJECTS.items():
        if any(subject.startswith(pattern.rstrip("*>")) for pattern in patterns):
            return stream
    return subject


def find(subject: str) -> Stream | None:
    """The row of the stream that stores a subject, if one does."""
    return STREAMS.get(stream_or_subject(subject))
