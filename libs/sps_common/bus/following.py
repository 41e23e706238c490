"""A reader's place in a stream, which it keeps when the stream is recreated or restored."""

from datetime import datetime

from sps_common.bus.records import Record


class Place:
    """Sequences start again in a new stream, so messages are known by their content as well.

    Each has a mark that covers it and all that came before it for the same request.
    """

    def __init__(self, start: Record | None) -> None:
        self.last = start
        self._since: datetime | None = start.time if start else None
        self._is_rereading = False
        self._marks: dict[str, int] = {}
        self._seen: set[int] = set()

    def is_at(self, found: Record | None) -> bool:
        """Whether this is still the message that was read last."""
        return self.last is None or (found is not None and found[:3] == self.last[:3])

    def restart(self) -> None:
        self.last, self._is_rereading = None, True
        self._marks.clear()

    def advance(self, record: Record) -> bool:
        """Move on to a message, and say whether it is new to the reader."""
        self.last = record
        if self._is_rereading and self._since and record.time <= self._since:
            return False
        request = record.subject.rpartition(".")[0]
        mark = hash((self._marks.get(request), record.subject, record.data))
        self._marks[request] = mark
        is_new = mark not in self._seen
        self._seen.add(mark)
        return is_new
