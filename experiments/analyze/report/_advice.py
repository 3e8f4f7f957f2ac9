"""The first screen: the conclusion, what to check, and which analysis to rely on."""

from collections.abc import Iterator

import numpy as np

from estimators import DataError, Readings
from estimators.limits_of_agreement import Limits
from experiments.analyze import limits
from experiments.analyze._assumptions import Assumption, assumptions
from experiments.analyze._comparison import Comparison
from experiments.analyze._findings import BIAS, NORMALITY, SPREAD
from experiments.analyze._outliers import Outlier, without
from experiments.analyze._verdicts import observed_within
from simstudy.extend import listed

NAMES = {  # in the order of preference
    "limits": "the limits of agreement",
    "tdi": "the total deviation index",
    "band": "the tolerance band",
    "heteroscedastic": "the heteroscedastic model",
    "probability": "the probability of agreement",
    "mixed": "the mixed model",
    "concordance": "the concordance correlation",
    "intraclass": "the intraclass correlations",
    "regression": "the regression lines",
}
_BESIDE_THE_POINT = ("concordance", "intraclass", "regression")  # no verdict rests on them
_MOST_DESCRIBED = 5
_FEW_SUBJECTS, _PAIRS_FOR_PERCENTILES = 10, 40
_NO_TOLERANCE = (
    "No --tolerance was given, so there is no verdict: how large a difference is acceptable is a "
    "clinical choice."
)


def relied_on(comparison: Comparison) -> str:
    """The simplest analysis, unless the bias or the scatter changes and a curve can follow that."""
    done = [name for name in NAMES if name in comparison.findings]
    curves = (name for name in done if comparison.findings[name].reach)
    if any(doubt.name in (SPREAD, BIAS) for doubt in comparison.doubts(done[0])):
        return next((name for name in curves if not comparison.doubts(name)), done[0])
    return done[0]


def conclusion(comparison: Comparison) -> list[str]:
    """Any caveat, the bias, the spread and the verdict, and then what a flag asked for."""
    data = comparison.data
    settings = comparison.settings
    name = relied_on(comparison)
    findings, caveat = comparison.findings[name], ""
    if comparison.found.dependence:
        caveat = "These figures describe this recording alone, with no intervals and no verdict."
    elif comparison.outliers or comparison.found.warnings:
        caveat = "Check the data first, as noted below: these figures may mislead."
    elif doubts := _in_prose([doubt.name for doubt in comparison.doubts(name)]):
        caveat = f"These figures are rough, as they assume {doubts}, which the data break."
    bias = ""
    if name != "mixed":
        bias = limits.bias_words(comparison.limits.bias, data.methods, settings)
    counted = observed_within(data, settings) or _NO_TOLERANCE
    verdict = findings.verdict
    if caveat and verdict:
        counted = f"{counted[:-1]}, and {verdict[0].lower()}{verdict[1:]}"
        verdict = ""
    asked_for = [line for each in comparison.findings.values() for line in each.asked_for]
    return list(filter(None, [caveat, bias, findings.headline, counted, verdict, *asked_for]))


def to_check(comparison: Comparison) -> list[str]:
    """What may be wrong with the file, or with the way that it was read."""
    found = comparison.outliers
    lines = [_described(comparison, outlier) for outlier in found[:_MOST_DESCRIBED]]
    lines = list(dict.fromkeys(lines))  # a reading may be in several pairs
    if rest := found[_MOST_DESCRIBED:]:
        places = dict.fromkeys(place_of(comparison, outlier) for outlier in rest)
        lines.append(f"So do {len(rest):,} more: {listed(places, 200)}.")
    if found:
        lines.append(_with_and_without(comparison))
    return [*comparison.found.warnings, *lines]


def place_of(comparison: Comparison, outlier: Outlier) -> str:
    """Its row. Either reading of a pair may be the wrong one, so a long table has two."""
    data, rows = comparison.data, comparison.found.rows
    if rows is None:
        return (
            f"column {comparison.columns[outlier] + 1} of subject {data.subjects[outlier.subject]}"
        )
    pair = data.reference[outlier[1:]], data.test[outlier[1:]]
    paired = comparison.settings.linked and np.isfinite(pair).all()
    own, other = rows[outlier], rows[1 - outlier.method][outlier[1:]]
    return f"row {own} (with row {other})" if paired and own != other else f"row {own}"


def _described(comparison: Comparison, outlier: Outlier) -> str:
    data = comparison.found.readings
    method, subject, column = outlier
    names = comparison.data.methods
    both = data.reference[subject], data.test[subject]
    partners = both[1 - method]
    if comparison.settings.linked and not np.isnan(partners[column]):
        partners = partners[[column]]
    values = listed((f"{x:g}" for x in partners[~np.isnan(partners)]), 4)
    beside = f", where {names[1 - method]} has {values}" if values else ""
    place = place_of(comparison, outlier)
    return (
        f"The reading in {place} looks like a gross outlier or a code for a missing value: "
        f"{names[method]} has {both[method][column]:g}{beside}."
    )


def _with_and_without(comparison: Comparison) -> str:
    it = "them" if len(comparison.outliers) > 1 else "it"
    advice = "Nothing was dropped: correct or empty any cell that is wrong, and run again."
    try:
        rest = limits.fitted(without(comparison.data, comparison.outliers), comparison.settings)
    except DataError:
        return advice
    kept, left_out = _span(comparison.limits, comparison), _span(rest, comparison)
    if kept == left_out:
        return f"The limits of agreement, {kept}, do not use {it}, but the models do. {advice}"
    return f"The limits of agreement are {kept} with {it}, and {left_out} without. {advice}"


def reliance(comparison: Comparison) -> Iterator[str]:
    if comparison.found.dependence:
        yield comparison.found.dependence
        return
    name = relied_on(comparison)
    doubts = comparison.doubts(name)
    if comparison.outliers or comparison.found.warnings:
        yield f"Check the data before you rely on anything. The conclusion rests on {NAMES[name]}."
    elif doubts:
        yield f"No analysis suits these data fully. The conclusion rests on {NAMES[name]}."
    elif _broken(comparison.assumptions) and comparison.findings[name].reach:
        yield f"Rely on {NAMES[name]}: unlike fixed limits, it follows the size of the readings."
    else:
        yield f"Rely on {NAMES[name]}: the data show no serious departure from its assumptions."
    named = [n for n in comparison.findings if n == name or n not in _BESIDE_THE_POINT]
    for each in comparison.assumptions:
        if affected := [NAMES[n] for n in named if each in comparison.doubts(n)]:
            which = _in_prose(affected) if len(affected) <= 2 else "most of the analyses"
            yield f"{each.verdict()} That casts doubt on {which}."
    if name != "limits" and "limits" in comparison.findings:
        yield (
            f"The usual limits of agreement, {_span(comparison.limits, comparison)}, are right "
            "only on average over all sizes."
        )
    if _suits_ratios(comparison):
        yield (
            "The differences grow with the size of the readings, so ratios may suit these data "
            "better: try --scale log, with a tolerance in percent such as --tolerance 10%."
        )
    if NORMALITY in (doubt.name for doubt in doubts) and not comparison.outliers:
        yield from _percentiles(comparison)
    subjects = comparison.limits.subjects
    if subjects < _FEW_SUBJECTS:
        yield (
            f"With {subjects} subjects the assumptions can hardly be tested, and the intervals may "
            "miss their level; --check simulates that."
        )
    yield from (f"Caution: {text}." for text in comparison.findings[name].cautions)


def _span(found: Limits, comparison: Comparison) -> str:
    return comparison.settings.units.span(found.lower_limit.estimate, found.upper_limit.estimate)


def _in_prose(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _broken(tested: list[Assumption]) -> dict[str, float]:
    """Which of a constant variance and a constant bias the data break, and by how much."""
    return {each.name: each.size for each in tested if each.matters and each.name in (SPREAD, BIAS)}


def _suits_ratios(comparison: Comparison) -> bool:
    """Whether the scatter grows with the size, or the bias does and logarithms mend that."""
    data = comparison.data
    settings = comparison.settings
    broken = _broken(comparison.assumptions)
    both = np.stack([data.reference, data.test])
    if settings.units.logarithmic or not broken or np.nanmin(both) <= 0:
        return False
    if SPREAD in broken:
        return broken[SPREAD] > 0
    links = {"linked": bool(settings.linked), "within_pairs": comparison.limits.linked}
    return not _broken(assumptions(Readings(*np.log(both)), **links))


def _percentiles(comparison: Comparison) -> Iterator[str]:
    differences, settings = comparison.data.differences, comparison.settings
    content = settings.content
    if settings.linked and np.isfinite(differences).sum() >= _PAIRS_FOR_PERCENTILES:
        span = settings.units.span(
            *np.nanquantile(differences, [0.5 - content / 2, 0.5 + content / 2])
        )
        yield f"The middle {content:.0%} of the observed {settings.units.noun}s run from {span}."
