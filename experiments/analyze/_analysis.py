"""From a user's table to the results and their files."""

import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from estimators import DataError, Readings
from experiments.analyze._comparison import compare
from experiments.analyze._output import Analysis as Analysis
from experiments.analyze._output import Output
from experiments.analyze._several import Part, analyse_parts
from experiments.analyze.reader.forms import Found, find_groups, find_readings
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import Sheet

_MOST_COMPARISONS = 100


def analyze(
    data: pd.DataFrame | Readings | str | os.PathLike[str],
    *,
    reference: str | None = None,
    test: str | Sequence[str] | None = None,
    subject: str | None = None,
    method: str | None = None,
    reading: str | None = None,
    value: str | Sequence[str] | None = None,
    by: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    full: bool = False,
    check: bool = False,
    jobs: int | None = None,
    **options: Any,
) -> Analysis:
    """Compare a test method with a reference, by each analysis that the design supports.

    `data` is a table or a file, long or wide. The arguments are the flags of `simstudy analyze`,
    and `options` are the rest of them, such as `tolerance=10`. Files are written only with `out`.
    A list as `test` compares several methods with the reference, and a list as `value` analyses
    several outcomes. Differences are test minus reference.
    """
    settings = Settings(**options)
    tests, values = _names("test", test), _names("value", value)
    is_one = by is None and len(tests) == len(values) == 1
    folder = Path(out) if out else None
    if isinstance(data, Readings):
        if not is_one:
            raise StudyError("by or a list names columns, so it needs a table and not Readings")
        output = Output("the readings", folder, full, check, jobs)
        return _analyse_one(Found(data, True, []), settings, output)
    if len(tests) > 1 and reference is None:
        raise StudyError("with several test methods, name the one to compare with in --reference")

    table = Sheet(data) if isinstance(data, pd.DataFrame) else Sheet.read(data, sheet=sheet)
    output = Output(Path(table.name).name, folder, full, check, jobs)
    reference = None if reference is None else str(reference)
    columns = {"subject": subject, "method": method, "reading": reading}
    if is_one:
        one = find_readings(table, reference, tests[0], value=values[0], **columns)
        return _analyse_one(one, settings, output)
    found: dict[Part, Found | DataError] = {}
    for one_test, one_value in itertools.product(tests, values):
        part = Part(one_test if len(tests) > 1 else None, one_value if len(values) > 1 else None)
        if by is None:
            found[part] = find_readings(table, reference, one_test, value=one_value, **columns)
        else:
            groups = find_groups(table, by, reference, one_test, value=one_value, **columns)
            found |= {part._replace(group=label): each for label, each in groups.items()}
        if (count := len(tests) * len(values) * len({x.group for x in found})) > _MOST_COMPARISONS:
            raise StudyError(f"that makes {count:,} comparisons; the limit is {_MOST_COMPARISONS}")
    return analyse_parts(found, by, settings, output)


def _names(flag: str, given: object) -> Sequence[str | None]:
    """What a flag that may be repeated names, or one None if it is not given."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [None if given is None else str(given)]
    names = [str(name) for name in given]
    folded = [name.strip().casefold() for name in names]
    for name, key in zip(names, folded, strict=True):
        if folded.count(key) > 1:
            raise StudyError(f"--{flag} names {name} twice")
    return names or [None]


def _analyse_one(found: Found, settings: Settings, output: Output) -> Analysis:
    comparison = compare(found, settings, output.jobs)
    with output.folder() as staging:
        return output.of(comparison, staging, Path())
