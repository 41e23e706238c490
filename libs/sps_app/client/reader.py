"""A client that can only read."""

import hashlib

from sps_app.client.core import COMMAND_S, Client
from sps_common.bus.connection import BusError
from sps_common.bus.roll_call import TO_HEADER
from sps_common.errors import InputError
from sps_common.messages import commands, subjects
from sps_common.messages.commands import Reply
from sps_common.messages.work import from_json, to_json


class Reader(Client):
    """A client that sends its commands as queries, which change nothing and store no file."""

    async def command(self, command: commands.Command) -> Reply:
        if not isinstance(command, commands.Reading):
            raise InputError("this connection can only read")
        reply = await self._until_answered(subjects.COVERAGE_QUERY, command, Reply)
        if reply.error:
            raise InputError(reply.error)
        return reply

    async def file_of(self, reply: Reply) -> bytes:
        """The file that a reply begins. Its other parts come from the same replica."""
        assert reply.digest
        assert reply.part
        file, size, to = bytearray(reply.part.data), reply.part.size, reply.part.replica

        async def next_part(digest: str = reply.digest) -> Reply:
            query = to_json(commands.ReadPart(digest=digest, offset=len(file)))
            answer = await self.bus.client.request(
                subjects.COVERAGE_QUERY, query, COMMAND_S / 12, headers={TO_HEADER: to}
            )
            return from_json(answer.data, Reply, "answer")

        async with self.time_limit(COMMAND_S, ["coverage"]):
            while len(file) < size:
                if not (more := await self.bus.retry(next_part)).part:
                    raise BusError(more.error or "coverage gave no more of the file")
                file += more.part.data
        if hashlib.sha256(file).hexdigest() != reply.digest:
            raise BusError("the file from coverage does not have its digest")
        return bytes(file)
