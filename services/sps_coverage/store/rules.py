"""The flight rules in force. The ledger keeps them, so they bind every replica and every backup."""

from functools import lru_cache
from typing import Literal

import structlog

from sps_common.errors import InputError, NewerVersionError
from sps_common.files.config_file import config_digest, dump_flight_rules, parse_flight_rules
from sps_common.messages.store import RulesInForce, StoredRules
from sps_common.model.config import Config
from sps_common.model.versions import FLOWN, in_version
from sps_coverage.store.journal import Journal

# The stored rules that a replica with none takes away: those that a service was given, or all.
Lifts = Literal["given", "all"] | None

log = structlog.get_logger()


class Rules:
    """The stored rules, and those that this replica was `given`, which replace them at its start.

    Rules that are stored after that start stay, and this replica then keeps both.
    """

    def __init__(self, journal: Journal, given: Config | None, lifts: Lifts = None) -> None:
        self._journal, self.given, self._lifts = journal, given, lifts
        self._own = StoredRules(text=dump_flight_rules(given) if given else None)
        self._at_start = StoredRules()

    def note_start(self) -> None:
        """Call this once the journal has first been read."""
        self._at_start = self._journal.rules

    def _is_due(self) -> bool:
        stored = self._journal.rules
        if self.given:
            return stored != self._own and (stored == self._at_start or not stored.text)
        may_lift = self._lifts == "all" or (self._lifts == "given" and not stored.restored)
        return bool(stored.text) and stored == self._at_start and may_lift

    async def store(self) -> None:
        """Make this replica's rules those of the deployment, if they are yet to become so."""
        if self._is_due():
            await self._journal.write(self._own, lambda _: self._is_due())
            log.info("stored the flight rules" if self.given else "lifted the flight rules")
            self._lifts = None

    @property
    def in_force(self) -> Config | None:
        """The rules as far as the journal has been read."""
        text = (self._own if self._is_due() else self._journal.rules).text
        return _parsed(text) if text else None

    @property
    def binding(self) -> list[Config]:
        """Every set of rules that a plan from this replica must keep."""
        return list(filter(None, [self.in_force, self.given]))

    def described(self) -> RulesInForce | None:
        rules = self.in_force
        return RulesInForce(config_digest(rules), dump_flight_rules(rules)) if rules else None


def usual_config(rules: Config | None) -> Config | None:
    """The config of a first plan under these rules. They set limits, and never choose the model."""
    return rules and in_version(rules, FLOWN.version)


@lru_cache(maxsize=2)
def _parsed(text: str) -> Config:
    try:
        return parse_flight_rules(text)
    except InputError as error:
        raise NewerVersionError(f"a flight rule ({error.cause})") from None
