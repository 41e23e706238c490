"""The planner's rules and score terms in plain words. Braces name config values."""

from msgspec import UnsetType
from msgspec.structs import asdict

from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.model.targets import target_list

LATER_VISITS = "later_visits"
PAPER_RULES = ("deep_priority", "figure_of_merit", "repeat_least_observed")
LOOKAHEAD_RULES = ("best_sequence", "repeat_while_idle")

_RULES = {
    "deep_priority": (
        "A deep field was observable. It then comes first with probability "
        "{paper.deep_probability:g}, for up to {paper.deep_visits_per_orbit} visits an orbit, and "
        "always when no unobserved all-sky target is in reach. The least observed column wins."
    ),
    "figure_of_merit": (
        "No deep field had its turn. Of the all-sky groups that were legal for the longest visit, "
        "this had the best figure of merit: much left to observe, and little time left to do it."
    ),
    "repeat_least_observed": (
        "No unobserved all-sky target and no deep field was in reach, so the least observed group "
        "is repeated."
    ),
    "best_sequence": (
        "This visit is next in the sequence that earned the most for its time, of those searched "
        "{lookahead.horizon_s:g} s ahead."
    ),
    "repeat_while_idle": (
        "The best sequence found had nothing new to observe here, so it fills the time by "
        "repeating targets of a finished group."
    ),
    "special": (
        "A special request was in view. It is visited when a whole visit fits after a short slew "
        "or, with few passes left in its window, whenever a visit is legal."
    ),
    "kept": "A repair kept this visit of the plan that it replaces, at its time.",
    "shifted": (
        "A repair kept this visit of the plan that it replaces, and shifted it with the orbit."
    ),
    "rejoining": "A repair is about to rejoin the old plan, and no visit fits before that.",
    "special_ahead": "A special request with few passes left is about to come into view.",
    "downlink": "A contact was scheduled: the antenna tracks the station to empty the recorder.",
    "initial_attitude": "No earlier plan ends where this one starts, so it begins at rest.",
    "waypoint": (
        "The direct slew to the next visit is over {timing.max_slew_deg:g}° or would break a "
        "limit, so it goes by way of this attitude."
    ),
    "outage": "An outage is under way, so there is no science and no contact.",
    "recorder_full": "The recorder has no room for a full visit, so science waits for a contact.",
    "contact_ahead": "A contact is near, and no visit worth taking fits before it.",
    "nothing_observable": (
        "No visit that the policy proposed could be reached, observed and left within the limits "
        "and the power budget."
    ),
    "saa_wait": (
        "The spacecraft is crossing the South Atlantic Anomaly, where exposures do not count, so "
        "the best sequence waits."
    ),
    "wait_for_better": "The best sequence waits here: no visit open now would earn more.",
    "end_of_plan": "A plan ends in a safe pointing, from which the next one starts.",
}
_TERMS = {
    "unobserved": "share of the group still unobserved, times 1 − F (F = {paper.weight_f:g})",
    "time_left": (
        "longitude left in the zone (for `flight`, from the Sun limit) over "
        "{paper.zone_width_deg:g}°, times −F"
    ),
    "least_observed": "minus the fewest good exposures that any target of the group has",
    "tile_order": "minus how far down its column the visit starts, from 0 to 1",
    "slew": "minus the turn to the target, in units of 360°",
    "worth": "what the exposures are worth; an all-sky target gains as its chances run out",
    "slews_saved": "credit for leaving fewer visits, and so fewer slews, to finish the group",
    "time": "minus the time taken by the slew, any wait and the exposures",
    "power": "the charge for turning the panel from the Sun, or the credit for facing it",
    LATER_VISITS: "what the rest of the chosen sequence earns",
}


def rule_words(rule: str, config: Config) -> str:
    text = _RULES.get(rule, "This version has no description of that rule.")
    return text.format_map(asdict(config))


def term_words(term: str, config: Config) -> str:
    return _TERMS.get(term, "not described in this version").format_map(asdict(config))


def index_of(number: int, survey: int | UnsetType | None, config: Config) -> int:
    """The index of a target that a step or a choice names, or `NO_TARGET`."""
    return int(target_list(config).index_of(number, survey or 0))


def list_of(target: int, config: Config) -> str:
    """The survey or deep field that the target with this index belongs to."""
    targets = target_list(config)
    if not 0 <= target < targets.size:
        return "unknown"
    group = targets.target_group[target]
    survey = targets.group_survey[group]
    return f"Survey {survey}" if survey else targets.programs[int(targets.group_field[group])].name


def step_words(step: Step) -> str:
    if step.kind == "safe_pointing":
        return "a safe pointing"
    if step.kind == "contact":
        return f"a contact with {step.station}"
    if step.special:
        return f"a special observation of {step.special.name}"
    goal = f"Survey {step.survey}" if step.survey else step.field
    return f"a {'go-back' if step.go_back else 'visit'} to {goal}"
