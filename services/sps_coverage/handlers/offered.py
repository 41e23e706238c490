"""The files that answer queries. They are held in memory, so that a query stores nothing."""

import hashlib

from sps_common.bus.connection import BusError
from sps_common.bus.shell import Shell
from sps_common.messages.commands import FilePart

_MOST_BYTES = 32 * 2**20


class OfferedFiles:
    """The latest files that this replica has begun to give out in parts."""

    def __init__(self, shell: Shell) -> None:
        self._shell, self._files = shell, dict[str, bytes]()

    def add(self, file: bytes) -> str:
        """Hold a file and give its digest. The oldest others go if they take too much memory."""
        digest = hashlib.sha256(file).hexdigest()
        self._files.pop(digest, None)
        while len(self._files) > 1 and sum(map(len, self._files.values())) > _MOST_BYTES:
            del self._files[next(iter(self._files))]
        self._files[digest] = file
        return digest

    def part(self, digest: str, offset: int) -> FilePart:
        """As much from `offset` on as fits one message in base 64."""
        if (file := self._files.get(digest)) is None:
            raise BusError("the file that was being read is no longer held; ask for it again")
        size = self._shell.bus.room_bytes // 2
        if len(file) <= size:  # nobody will ask for more of it
            del self._files[digest]
        return FilePart(file[offset : offset + size], len(file), self._shell.replica)
