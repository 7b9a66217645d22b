"""The problems that `peerd status` shows. The node collects them from each part's `problems()`."""

from typing import NamedTuple

from peerd.base.logs import log


class Problem(NamedTuple):
    """Something that is wrong now.

    The status is an open route, so the texts name no path and no file, and quote no other program.
    """

    code: str
    detail: str
    remedy: str


class Trouble:
    """Holds one part's current problem, and logs when the problem begins and when it ends."""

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
