"""The words by which tables and plots call a study's keys, levels, methods and measures."""

from collections.abc import Iterable, Mapping
from typing import Any

from simstudy._checks import is_variant
from simstudy._errors import StudyError
from simstudy._measures.table import SUMMARY, TABLE
from simstudy._report.rich import joined, with_math
from simstudy._results.stored import Stored, is_simdesign
from simstudy._values import is_missing, shown, text, tidy

OWN_KEYS = ("method", "target", "measure")

_EXTREME = (
    "Picking an extreme exaggerates it, since chance helps to decide which scenario is picked, and "
    "the Monte Carlo error does not allow for that"
)
# For each summary over some keys: the words before those keys, and any further sentence.
_SUMMARIES = {
    "mean": ["the mean over"],
    "median": ["the median over"],
    "min": ["the least over", _EXTREME],
    "max": ["the greatest over", _EXTREME],
    "in_band": [
        "the share of scenarios that lie within Bradley's liberal limits, over",
        "Those limits are 0.5 and 1.5 times the nominal rate of errors",
    ],
}


class Names:
    """The words for a study's parts in its tables and plots.

    `labels` are the user's. With `keys` nothing is renamed, as a file for programs needs.
    """

    def __init__(self, labels: Mapping[str, Any] | None = None, *, keys: bool = False) -> None:
        self._labels = {str(name): str(label) for name, label in (labels or {}).items()}
        self._keys = keys

    def of(self, name: str, usual: str | None = None) -> str:
        if self._keys:
            return name
        return with_math(self._labels[name]) if name in self._labels else usual or name

    def key(self, key: str) -> str:
        return self.of(key, key.capitalize() if key in OWN_KEYS else key)

    def measure(self, measure: str) -> str:
        words = measure.replace("_", " ").strip()
        usual = TABLE[measure].label if measure in TABLE else words[:1].upper() + words[1:]
        return self.of(measure, usual)

    def in_sentence(self, measure: str) -> str:
        name = self.measure(measure)
        is_ours = measure not in self._labels and not name[:2].isupper()
        return name[:1].lower() + name[1:] if is_ours else name

    def levels(self, key: str, levels: Iterable[Any]) -> dict[Any, str]:
        """A level's label stands under `key=level`, or for text under the level alone.

        The missing level of a key that does not apply has no text.
        """
        levels = list(levels)
        if key == "measure":
            by_level = {level: self.measure(level) for level in levels}
        else:
            spelt = shown(levels)
            if any(map(is_missing, levels)):  # which turns a column of whole numbers into floats
                spelt |= {x: text(x) for x in spelt if isinstance(x, float) and x.is_integer()}
            by_level = {level: self._level(key, level, usual) for level, usual in spelt.items()}
        if len(set(by_level.values())) < len(by_level):
            raise StudyError(f"labels give two values of {key} the same name")
        return by_level | {level: "" for level in levels if is_missing(level)}

    def pair(self, key: str, level: Any, name: str | None = None) -> str:
        """Such as n=10. A method, target or measure needs no key before it."""
        if is_missing(level):
            return ""
        alone = tidy(level) if isinstance(level, float) else level
        name = self.levels(key, [alone])[alone] if name is None else name
        return name if key in OWN_KEYS or not self.key(key) else joined(self.key(key), "=", name)

    def _level(self, key: str, level: Any, usual: str) -> str:
        spellings = (usual, text(tidy(level) if isinstance(level, float) else level))
        usual = usual.removesuffix(".0") if isinstance(level, float) and not self._keys else usual
        names = [f"{key}={each}" for each in spellings]
        if isinstance(level, str):
            names.append(level)
        if key == "method" and is_variant(level, method := level.partition("(")[0]):
            usual = joined(self.of(method), level.removeprefix(method))
        return next(
            (self.of(name, usual) for name in names if name in self._labels and not self._keys),
            usual,
        )


def names_of(results: Stored, labels: Mapping[str, Any] | None = None) -> Names:
    """With the study's labels, and these further ones."""
    of_script = results.summary["target"] == SUMMARY
    own = results.summary.loc[of_script, "measure"].unique() if is_simdesign(results) else ()
    as_written = {name: name for name in own}
    return Names({**as_written, **results.manifest["study"].get("labels", {}), **(labels or {})})


def marks(results: Stored, names: Names | None = None) -> list[str]:
    """What every table and plot must say of these results, such as that they are partial."""
    manifest = results.manifest
    lines = [*filter(None, [manifest.get("partial")]), *manifest.get("views", ())]
    if "over" not in manifest:
        return lines
    names = names or names_of(results)
    *others, last = (names.key(key) or key for key in manifest["over"]["keys"])
    keys = joined(joined(*others, between=", "), " and ", last) if others else last
    words, *further = _SUMMARIES[manifest["over"]["summary"]]
    return [*lines, joined(f"Each figure is {words} ", keys), *further]
