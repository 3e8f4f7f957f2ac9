"""A comparison as text for the terminal, and as a page. Only a page imports matplotlib."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from experiments.analyze import _design
from experiments.analyze._assumptions import LEVEL
from experiments.analyze._check import check_lines
from experiments.analyze._comparison import ANALYSES, Comparison
from experiments.analyze._findings import CURVE_POINTS
from experiments.analyze.report import _advice
from experiments.analyze.report._key_figures import key_figures
from experiments.analyze.report._quantities import estimates, in_words
from simstudy.extend import Plot, Section, Table, listed, render_page

Part: TypeAlias = tuple[str, list[str]]

_WIDTH = 100
_HEADINGS = {
    "words": "Quantity",
    "quantity": "In estimates.csv",
    "at": "At magnitude",
    "estimate": "Estimate",
    "se": "Standard error",
    "lower": "Lower",
    "upper": "Upper",
    "p_value": "p-value",
}
_QUOTED_FLAG = re.compile(r"""--[a-z-]+ ("[^"]*"|'[^']*')+""")


def title(comparison: Comparison) -> str:
    reference, test = comparison.data.methods
    outcome = comparison.found.outcome
    methods = f"{test} against {reference}"
    return f"{outcome}: {methods}" if outcome else methods


def summary(comparison: Comparison, *, full: bool) -> str:
    """The first screen, with the analyses that were asked for by name, or in `full` with all."""
    shown = [name for name in comparison.findings if full or name in comparison.settings.only]
    conclusion = _advice.conclusion(comparison)
    reliance = list(_advice.reliance(comparison))
    said = "" if full else " ".join([*conclusion, *reliance]).lower()
    analyses = {
        name: [x for x in _lines(comparison, name) if x[:-1].lower() not in said] for name in shown
    }
    parts = [
        (title(comparison), conclusion),
        ("Check first", _advice.to_check(comparison)),
        ("What to rely on", reliance),
        ("The data", about_the_data(comparison)),
        *((f"{name}: {ANALYSES[name].TITLE}", lines) for name, lines in analyses.items()),
        ("Skipped", _skipped(comparison)),
        ("Assumptions", [each.verdict() for each in comparison.assumptions] if full else []),
        ("Check", _check(comparison)),
    ]
    return as_text(parts)


def as_text(parts: Iterable[Part]) -> str:
    def printable(text: str) -> str:
        return "".join(c if c.isprintable() else " " for c in text)

    def wrapped(text: str) -> str:
        """A flag stays on one line with its quoted value, so that it can be pasted."""
        tied = _QUOTED_FLAG.sub(lambda flag: flag[0].replace(" ", "\0"), printable(text))
        return wrapper.fill(tied).replace("\0", " ")

    wrapper = textwrap.TextWrapper(
        _WIDTH, "  ", "    ", break_on_hyphens=False, break_long_words=False
    )
    return "\n\n".join(
        "\n".join([printable(heading), *map(wrapped, texts)]) for heading, texts in parts if texts
    )


def page(heading: str, lead: str, sections: Iterable[Section]) -> str:
    filled = [Section(each.title, list(filter(None, each.blocks))) for each in sections]
    return render_page(heading, lead, [each for each in filled if each.blocks])


def openings(comparisons: Mapping[str, Comparison], jobs: int | None) -> list[Section]:
    """The opening of each comparison's page, under its own heading."""
    from experiments.analyze.report._plot import difference_plot, plots

    drawn = plots([(difference_plot(each), each) for each in comparisons.values()], jobs)
    return list(map(_opening, comparisons, comparisons.values(), drawn))


def _opening(heading: str, comparison: Comparison, plot: Plot) -> Section:
    """The conclusion, the main figures, anything to check, and the difference plot."""
    conclusion = " ".join(_advice.conclusion(comparison))
    return Section(
        heading, [conclusion, key_figures(comparison), _advice.to_check(comparison), plot]
    )


def sections(comparison: Comparison, jobs: int | None = None) -> Iterator[Section]:
    from experiments.analyze.report._plot import difference_plot, plots

    drawings = [each for findings in comparison.findings.values() for each in findings.drawings]
    drawn = iter(plots([(x, comparison) for x in (difference_plot(comparison), *drawings)], jobs))
    yield _opening("Conclusion", comparison, next(drawn))
    yield Section("What to rely on", [list(_advice.reliance(comparison))])
    yield Section("The data", [about_the_data(comparison)])
    for name, findings in comparison.findings.items():
        own = [next(drawn) for _ in findings.drawings]
        yield Section(ANALYSES[name].TITLE, [_lines(comparison, name), *own])
    yield Section("Skipped", [_skipped(comparison)])
    tests = " ".join(f"{each.name.capitalize()}: {each.test}." for each in comparison.assumptions)
    note = f"Each test is at {LEVEL:.0%}, with Bonferroni's adjustment for its parts. {tests}"
    verdicts = [each.verdict() for each in comparison.assumptions]
    yield Section("Assumptions", [verdicts, note] if verdicts else [])
    check = comparison.check
    tables = [] if check is None else [Table.from_frame("", check.round(4), stub=4)]
    yield Section("Check", [_check(comparison), *tables])
    yield Section("Tables", list(_tables(comparison)))


def about_the_data(comparison: Comparison) -> list[str]:
    """The design, and how the file was read."""
    data, scale = comparison.data, comparison.settings.units
    contrast = (
        f"Ratios are test over reference: {scale.contrast(data.methods)}. Within ±x% means that "
        "neither reading is more than x% above the other."
        if scale.logarithmic
        else f"Differences are test minus reference: {scale.contrast(data.methods)}."
    )
    design = _design.described(data, bool(comparison.settings.linked))
    if comparison.found.dependence:
        design = [f"There are {len(data):,} rows of readings."]
    return [*design, contrast, *comparison.found.notes]


def _lines(comparison: Comparison, name: str) -> list[str]:
    findings = comparison.findings[name]
    doubts = " and ".join(each.name for each in comparison.doubts(name))
    lines = [
        findings.headline,
        *findings.details,
        findings.verdict,
        *(f"Caution: {text}." for text in findings.cautions),
    ]
    if doubts:
        lines.append(f"In doubt, as it assumes {doubts}, which the data break.")
    return [line for line in lines if line]


def _skipped(comparison: Comparison) -> list[str]:
    reasons = dict.fromkeys(comparison.skipped.values())
    return [
        f"{listed(name for name, why in comparison.skipped.items() if why == reason)}: {reason}."
        for reason in reasons
    ]


def _check(comparison: Comparison) -> list[str]:
    if comparison.check is None:
        return comparison.check_notes
    level = comparison.settings.confidence_level
    count = comparison.settings.replicates
    lead = (
        f"{count:,} data sets of your design were simulated from each fitted model. Coverage "
        f"should be {100 * level:g}% and size {100 - 100 * level:g}%, give or take "
        f"{300 * math.sqrt(level * (1 - level) / count):.1f} points. This takes the models to be "
        "right."
    )
    files = comparison.study_files
    studies = [f"The studies, to edit and run: {listed(files)}."] if files else []
    return [lead, *check_lines(comparison.check), *comparison.check_notes, *studies]


def _tables(comparison: Comparison) -> Iterator[Table]:
    for name, rows in estimates(comparison).groupby("analysis", sort=False):
        if name != "regression":  # whose magnitudes are the user's own
            rows = rows[rows.groupby("quantity").cumcount() % (CURVE_POINTS // 4) == 0]
        rows = rows.assign(words=[in_words(name, each, comparison) for each in rows["quantity"]])
        shown = rows[list(_HEADINGS)].dropna(axis=1, how="all").rename(columns=_HEADINGS)
        kinds = rows[rows["kind"] != ""].groupby("kind", sort=False)["quantity"].unique()
        notes = [f"{', '.join(quantities)}: {kind}." for kind, quantities in kinds.items()]
        if comparison.settings.units.logarithmic:
            notes.append("A figure that is not marked as a ratio is for natural logarithms.")
        yield Table.from_frame(ANALYSES[name].TITLE, shown, stub=2, notes=notes)
