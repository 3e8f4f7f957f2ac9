"""The first screen: the conclusion, what to check, and which analysis to rely on."""

from collections.abc import Iterator

import numpy as np

from estimators import DataError, Readings
from experiments.analyze import limits
from experiments.analyze._assumptions import Assumption, assumptions
from experiments.analyze._comparison import Comparison
from experiments.analyze._findings import BIAS, NORMALITY, SPREAD, observed_within
from experiments.analyze._outliers import Outlier, without
from simstudy.extend import listed

NAMES = {  # in the order of preference
    "limits": "the limits of agreement",
    "tdi": "the total deviation index",
    "band": "the tolerance band",
    "heteroscedastic": "the heteroscedastic model",
    "probability": "the probability of agreement",
    "mixed": "the mixed model",
}
_MOST_SENTENCES, _MOST_DESCRIBED = 4, 5
_PAIRS_FOR_PERCENTILES = 40
_NO_TOLERANCE = (
    "No --tolerance was given, so there is no verdict: how large a difference is acceptable is a "
    "clinical choice."
)


def relied_on(comparison: Comparison) -> str:
    """The simplest analysis, unless the bias or the scatter changes and a curve can follow that."""
    done = [name for name in NAMES if name in comparison.findings]
    suited = (
        name
        for name in done
        if comparison.findings[name].reach or name == done[0]
        if all(doubt.name == NORMALITY for doubt in comparison.doubts(name))
    )
    return next(suited, done[0])


def conclusion(comparison: Comparison) -> list[str]:
    data, settings, name = comparison.data, comparison.settings, relied_on(comparison)
    findings = comparison.findings[name]
    bias = limits.bias_words(comparison.limits.bias, data.methods, settings)
    lines = [findings.headline] if name == "mixed" else [bias, findings.headline]
    if settings.tolerance is None:
        lines.append(_NO_TOLERANCE)
    lines += [observed_within(data, settings), findings.verdict]
    if comparison.outliers or comparison.found.warnings:
        lines.insert(0, "Check the data first, as noted below: these figures may mislead.")
    elif doubts := comparison.doubts(name):
        broken = " and ".join(doubt.name for doubt in doubts)
        lines.insert(0, f"These figures are rough, as they assume {broken}, which the data break.")
    lines = [line for line in lines if line]
    return [line for line in lines if line != bias or len(lines) <= _MOST_SENTENCES]


def to_check(comparison: Comparison) -> list[str]:
    """What may be wrong with the file, or with the way that it was read."""
    found = comparison.outliers
    lines = [_described(comparison, outlier) for outlier in found[:_MOST_DESCRIBED]]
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
        return f"subject {data.subjects[outlier.subject]}, reading {outlier.column + 1}"
    paired = comparison.settings.linked and np.isfinite(data.differences[outlier[1:]])
    own, other = rows[outlier], rows[1 - outlier.method][outlier[1:]]
    return f"row {own} (with row {other})" if paired and own != other else f"row {own}"


def _described(comparison: Comparison, outlier: Outlier) -> str:
    data, (method, subject, column) = comparison.found.readings, outlier
    names = comparison.data.methods
    both = data.reference[subject], data.test[subject]
    partners = both[1 - method]
    if comparison.settings.linked and not np.isnan(partners[column]):
        partners = partners[[column]]
    values = listed((f"{x:g}" for x in partners[~np.isnan(partners)]), 4)
    beside = f", where {names[1 - method]} has {values}" if values else ""
    place = place_of(comparison, outlier)
    return (
        f"{place[0].upper()}{place[1:]} looks like a gross outlier or a code for a missing value: "
        f"{names[method]} has {both[method][column]:g}{beside}."
    )


def _with_and_without(comparison: Comparison) -> str:
    scale, it = comparison.settings.units, "them" if len(comparison.outliers) > 1 else "it"
    advice = "Nothing was dropped: correct or empty any cell that is wrong, and run again."
    try:
        rest = limits.fitted(without(comparison.data, comparison.outliers), comparison.settings)
    except DataError:
        return advice
    kept, left_out = (
        scale.span(each.lower_limit.estimate, each.upper_limit.estimate)
        for each in (comparison.limits, rest)
    )
    if kept == left_out:
        return f"The limits of agreement are {kept} with {it} or without, but the models may change. {advice}"
    return f"The limits of agreement are {kept} with {it}, and {left_out} without. {advice}"


def reliance(comparison: Comparison) -> Iterator[str]:
    name = relied_on(comparison)
    doubts = comparison.doubts(name)
    if comparison.outliers or comparison.found.warnings:
        yield f"Check the data before you rely on anything. The conclusion rests on {NAMES[name]}."
    elif doubts:
        yield f"No analysis suits these data fully. The conclusion rests on {NAMES[name]}."
    elif _broken(comparison.assumptions) and comparison.findings[name].reach:
        yield f"Rely on {NAMES[name]}: unlike fixed limits, it changes with the size of the readings."
    else:
        yield f"Rely on {NAMES[name]}: the data give no reason to doubt the assumptions."
    for each in comparison.assumptions:
        if affected := [NAMES[n] for n in comparison.findings if each in comparison.doubts(n)]:
            yield f"{each.verdict()} That casts doubt on {listed(affected)}."
    if _suits_ratios(comparison):
        yield (
            "The differences grow with the size of the readings, so ratios may suit these data "
            "better: try --scale log, with a tolerance in percent such as --tolerance 10%."
        )
    elif NORMALITY in (doubt.name for doubt in doubts) and not comparison.outliers:
        yield from _percentiles(comparison)
    yield from (f"Caution: {text}." for text in comparison.findings[name].cautions)


def _broken(tested: list[Assumption]) -> dict[str, float]:
    """Which of a constant variance and a constant bias the data break, and by how much."""
    return {each.name: each.size for each in tested if each.matters and each.name in (SPREAD, BIAS)}


def _suits_ratios(comparison: Comparison) -> bool:
    """Whether the scatter grows with the size, or the bias does and logarithms mend that."""
    data, settings, broken = comparison.data, comparison.settings, _broken(comparison.assumptions)
    both = np.stack([data.reference, data.test])
    if settings.units.logarithmic or not broken or np.nanmin(both) <= 0:
        return False
    if SPREAD in broken:
        return broken[SPREAD] > 0
    links = {"linked": bool(settings.linked), "within_pairs": comparison.limits.linked}
    return not _broken(assumptions(Readings(*np.log(both)), **links))


def _percentiles(comparison: Comparison) -> Iterator[str]:
    differences, settings = comparison.data.differences, comparison.settings
    content = settings.content or 0.95
    if settings.linked and np.isfinite(differences).sum() >= _PAIRS_FOR_PERCENTILES:
        span = settings.units.span(
            *np.nanquantile(differences, [0.5 - content / 2, 0.5 + content / 2])
        )
        yield f"The middle {content:.0%} of the observed {settings.units.noun}s run from {span}."
