"""Which of a table's methods is the reference, and which the test."""

import re

from experiments.analyze.reader._content import words
from simstudy import StudyError

_REFERENCE_WORDS = "reference ref standard gold old current established manual lab laboratory"
_TEST_WORDS = "test new candidate"


def chosen(
    file: str, names: list[str], reference: str | None, test: str | None, *, are_columns: bool
) -> tuple[tuple[str, str], list[str]]:
    """The reference and the test among the `names`, and a sentence on any guess.

    Columns keep their order. Labels have none of their own, as the rows could be in any.
    """
    every = ", ".join(names[:200])
    if len(names) > 200:
        every += ", …"

    def matched(wanted: str | None, usual: str) -> str | None:
        found = next((name for name in names if folded(name) == folded(wanted or usual)), None)
        if wanted is not None and found is None:
            raise StudyError(f"{file} has no method {wanted!r}; it has {every}")
        return found

    first, second = matched(reference, "reference"), matched(test, "test")
    if first is not None and first == second:
        if reference is not None and test is not None:
            raise StudyError(f"the reference and the test method are both {first}")
        first, second = (first, None) if reference else (None, second)
    if len(names) < 2:
        raise StudyError(f"{file} needs readings by two methods, and has {every or 'none'}")
    if len(names) > 2 and None in (first, second):
        raise StudyError(
            f"{file} may have {len(names)} methods ({every}); choose two with --reference and "
            "--test, which may be repeated to compare several. If each row is a reading, name its "
            "columns with --method and --value"
        )
    rest = [name for name in names if name not in (first, second)]
    if first is not None or second is not None:
        return (first or rest[0], second or rest[0]), []
    first, second = names if are_columns else sorted(names, key=_place_by_name)
    why = "comes first" if are_columns else "comes first by its name"
    guess = f"{first} {why}, so it is taken as the reference; --reference changes that."
    return (first, second), [guess]


def _place_by_name(name: str) -> tuple[int, str]:
    """A name such as "old" comes first and one such as "new" last. The rest are alphabetical."""
    own = {word.casefold() for word in words(name)}
    rank = bool(own & set(_TEST_WORDS.split())) - bool(own & set(_REFERENCE_WORDS.split()))
    return rank, re.sub(r"\d+", lambda digits: digits[0].zfill(12), folded(name))


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()
