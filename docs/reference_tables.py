"""Write the manual's tables of measures and keys from their declarations: `make reference`."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from simstudy._measures.table import MEASURES, TABLE, Measure
from simstudy._study import KEYS, defaults

DOCS = Path(__file__).parent
_GENERATED = re.compile(r"(?s)(<!-- make reference: (\w+) -->\n).*?(<!-- end -->)")


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [[*header], ["---"] * len([*header]), *rows]
    return "\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def _measures(is_wanted: Callable[[Measure], bool]) -> str:
    rows = [
        (f"`{each.name}`", each.definition, each.mcse, ", ".join(_uses(each)))
        for each in map(TABLE.__getitem__, MEASURES)
        if is_wanted(each)
    ]
    return _table(("Measure", "Value", "Monte Carlo error", "Also"), rows)


def _uses(measure: Measure) -> list[str]:
    uses = {
        "paired": measure.paired,
        "curves": measure.for_curves,
        "outputs": measure.needs_only_estimates,
        "needs replicates": measure.statistic,
    }
    return [use for use, holds in uses.items() if holds]


def _keys() -> str:
    def shown(default: object) -> str:
        return str(default).lower() if default or default == 0 else ""

    rows = [(f"`{name}`", shown(defaults()[name]), key.meaning) for name, key in KEYS.items()]
    return _table(("Key", "Default", "Meaning"), rows)


def _is_of_family(measure: Measure) -> bool:
    return bool(measure.of_family and not measure.series)


TABLES: dict[str, Callable[[], str]] = {
    "usual": lambda: _measures(lambda m: m.appears == "always" and not _is_of_family(m)),
    "family": lambda: _measures(_is_of_family),
    "further": lambda: _measures(lambda m: m.appears != "always" and not _is_of_family(m)),
    "keys": _keys,
}


def current(page: Path) -> str:
    """The page with its tables as the declarations give them."""
    return _GENERATED.sub(lambda m: m[1] + TABLES[m[2]]() + m[3], page.read_text("utf-8"))


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(current(page), "utf-8")
