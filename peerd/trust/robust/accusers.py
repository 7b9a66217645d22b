"""Who has found a file bad, among the raters that `robust` believes."""

from peerd.trust.files import ANY_NAME, TaggedFile
from peerd.trust.robust.explanations import BELIEVED
from peerd.trust.robust.standing import Standings
from peerd.trust.view import View


def file_accusers(view: View, file: TaggedFile) -> dict[int, bool]:
    """The most believed first, each with whether a person judged the file, and not a scanner.

    There are none if others' praise outweighs them, or if we have found the file good ourselves.
    """
    standings = view.derived(Standings)
    found, weights = standings.of_file(file), standings.raters.file_complaint
    if found.score >= standings.stranger:
        return {}
    told = found.told.where((found.told.value < 0) & (weights[found.told.rater] >= BELIEVED))
    persons = set(told.rater[told.name != ANY_NAME].tolist())
    return {each: each in persons for each in sorted(told.rater.tolist(), key=lambda each: -weights[each])}
