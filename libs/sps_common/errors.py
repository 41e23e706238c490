"""The ways a command can fail, each with its exit status."""


class SpsError(Exception):
    """An error whose message is written for the user."""

    def details(self) -> dict[str, object]:
        """Plain values for a program that reads the error as JSON."""
        return {}


class InputError(SpsError):
    """Bad input (exit status 2). The message leads with the file and line, where known."""

    def __init__(self, cause: str, source: object = None, line: int | None = None) -> None:
        self.cause = cause
        self.source = None if source is None else str(source)
        self.line = line
        place = ", ".join(filter(None, [self.source, f"line {line}" if line else None]))
        super().__init__(f"{place}: {cause}" if place else cause)


class ArgumentError(InputError):
    """Bad input whose message has arguments in backticks. The command line shows them as flags."""


class PlanningError(SpsError):
    """Valid input for which no plan could be made (exit status 1)."""


class NewerVersionError(SpsError):
    """Stored data that only a later release can read (exit status 1)."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"{what} was written by a newer version of SPS. Run that version, or restore a backup "
            "that this one made to an empty store"
        )
