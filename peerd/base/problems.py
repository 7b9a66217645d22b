"""What is wrong now. A part that can have a problem has `problems()`, and the node collects them."""

from typing import NamedTuple

from peerd.base.logs import log


class Problem(NamedTuple):
    """The status is an open route, so these texts name no path and no file, and quote no other program."""

    code: str
    detail: str
    remedy: str


class Trouble:
    """One part's problem, if it has one. It is logged when it begins and when it ends."""

    def __init__(self) -> None:
        self.current: list[Problem] = []

    def begin(self, problem: Problem) -> None:
        if self.current != [problem]:
            log.warning(problem.detail, remedy=problem.remedy)
            self.current = [problem]

    def end(self) -> None:
        for problem in self.current:
            log.info("a problem is over", code=problem.code)
        self.current = []
