"""The all-sky surveys: two in each survey year, on two target lists that take turns."""

from typing import Any, Literal, NamedTuple, get_args

GoBack = Literal["go_back_s12", "go_back_s34", "go_back_s56"]
GO_BACK_FLAGS: tuple[GoBack, ...] = get_args(GoBack)
# The surveys that have targets of their own. Later ones are assumed to use those again.
SURVEYS = (1, 2, 3, 4)
# The mission's calendar has three survey years, and a go-back flag for each. SPS numbers on.
CALENDAR_SURVEYS = (1, 2, 3, 4, 5, 6)
GO_BACK_YEARS = (1, 2, 3)


class Survey(NamedTuple):
    """An all-sky survey, by its number from 1. Given an array of numbers, it answers with arrays.

    Number 0 stands for no survey, as a deep exposure has.

    >>> six = Survey.of(year=2, is_reversed=True)
    >>> six.number, six.pa_deg, six.list_index, six.listed
    (6, 180.0, 0, 2)
    """

    number: Any

    @classmethod
    def of(cls, year: Any, is_reversed: Any = False) -> "Survey":
        """The survey at PA 0° of a survey year, or its survey at PA 180°."""
        return cls(2 * year + 1 + is_reversed)

    @property
    def year(self) -> Any:
        """Its survey year, from 0."""
        return (self.number - 1) // 2

    @property
    def is_reversed(self) -> Any:
        """Whether it is the survey of its year that is flown at PA 180°."""
        return self.number % 2 == 0

    @property
    def pa_deg(self) -> Any:
        return 180.0 * self.is_reversed

    @property
    def list_index(self) -> Any:
        """0 for the first target list, and 1 for the second, which is shifted."""
        return self.year % 2 * (self.number > 0)

    @property
    def listed(self) -> Any:
        """The number under which the target list has its targets, which is one of `SURVEYS`."""
        return Survey.of(self.list_index, self.is_reversed).number * (self.number > 0)

    @property
    def is_later(self) -> Any:
        """Whether it comes after Survey 4, and so shares its targets with an earlier survey."""
        return self.number > SURVEYS[-1]

    @property
    def go_back_year(self) -> Any:
        """The survey year in which its missed targets may be gone back to."""
        return self.year + 1

    @property
    def go_back_flag(self) -> GoBack:
        """The mission's flag for an exposure that goes back to it."""
        return GO_BACK_FLAGS[int(self.year)]


def surveys_of_year(year: int) -> tuple[int, int]:
    """The listed numbers of a survey year's surveys at PA 0° and PA 180°."""
    return Survey.of(year).listed, Survey.of(year, is_reversed=True).listed


def year_surveys(year: int) -> tuple[int, int]:
    """The numbers that a survey year's surveys go by.

    >>> year_surveys(2), surveys_of_year(2)
    ((5, 6), (1, 2))
    """
    return Survey.of(year).number, Survey.of(year, is_reversed=True).number
