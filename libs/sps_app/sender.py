"""What goes with every report and decision: who sends it, and why."""

import getpass
import os
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from sps_common.errors import ArgumentError
from sps_common.files.text import printable

_LONGEST = 256


class Sender(NamedTuple):
    """A name and a reason for the log. The name defaults to $SPS_BY, or else the login name.

    A report may also have been `issued` earlier, or `retract` the same one.
    """

    by: str | None = None
    reason: str = ""
    issued: datetime | None = None
    retract: bool = False

    @property
    def signed(self) -> dict[str, Any]:
        """The fields of a request or a command."""
        fields = {"by": _login() if self.by is None else self.by, "reason": self.reason}
        for name, text in fields.items():
            if len(text) > _LONGEST:
                raise ArgumentError(f"`{name}` is over {_LONGEST} characters long")
        return {name: printable(text)[:_LONGEST] for name, text in fields.items()}

    @property
    def reported(self) -> dict[str, Any]:
        """The fields of a report."""
        return self.signed | {"issued_utc": self.issued, "retract": self.retract}


def _login() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return os.environ.get("SPS_BY") or getpass.getuser()
    return ""


ME, NOBODY = Sender(), Sender(by="")
