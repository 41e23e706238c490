"""What every view is made from, and how it reads the parts of its address."""

from collections.abc import Mapping
from typing import Any

from sps_app.inputs import read_time
from sps_console.plans import Plans
from sps_console.watch import Watch
from sps_console.words import Commands

Query = Mapping[str, str]
Content = dict[str, Any]
# How long a page waits for a slow part. It then comes without, and is filled in later.
WAIT_S = 0.4


class View:
    """One view of the console. `content` gives the values for the template of its `name`."""

    name: str

    def __init__(self, watch: Watch, plans: Plans, commands: Commands) -> None:
        self.watch, self.plans, self.commands = watch, plans, commands

    async def content(self, query: Query) -> Content:
        raise NotImplementedError

    async def prepare(self) -> None:
        """Begin the slow work, so that the first reader need not wait for it."""
        await self.content({})


def time_in(query: Query, name: str) -> float | None:
    """The instant that a part of the address gives, if it gives one."""
    return read_time(query[name], name.capitalize()) if query.get(name) else None
