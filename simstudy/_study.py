"""The description of a study. Each of its keys is declared here, and nowhere else.

The defaults of study files, the checks, what the workers are told, the keys of stored work, the
reasons for computing again, and the manual's table of keys all follow from these declarations.
"""

import copy
import dataclasses
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from simstudy import _checks as checks

if TYPE_CHECKING:
    import pandas as pd

SIMDESIGN = "SimDesign."  # starts the name of a function that stands for part of such a script
# The keys of a study that hold one function, and those that hold several by name.
SINGLE_FUNCTIONS = ("model", "setup")
NAMED_FUNCTIONS = ("models", "methods", "shared", "scores")

Function: TypeAlias = Callable[..., Any] | str | Mapping[str, Any]

# What a key affects.
#   "results"    what a replicate gives. The workers get it in `Program.settings`, and work that
#                was stored with another value is not used. This is the safe choice.
#   "running"    how the workers run, and never what a finished call gives. They get it too.
#   "design"     which functions are called, with what, and how often. `Plan` lays that out.
#   "sums"       how replicates are summed. `Rules` has it, and it keys work that is kept as sums.
#   "report"     only what is made from stored work. The workers never see it.
Affects: TypeAlias = Literal["results", "running", "design", "sums", "report"]


class Key(NamedTuple):
    """The declaration of a key, beside its name, type and default."""

    check: checks.Check
    meaning: str  # for `help` and the manual
    affects: Affects


class _Usual(float):
    """A default, which can be told from the same number given by the user."""


USUAL_ALPHA = _Usual(0.05)


def key(default: Any, check: checks.Check, meaning: str, affects: Affects = "results") -> Any:
    metadata = {"key": Key(check, meaning, affects)}
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Study:
    """A model, some methods and a grid. The fields are the keys of a study file.

    Each function is a callable, a reference such as "study.py:normal", or a mapping with one
    of those under `_target_` and its options beside it.
    """

    model: Function | None = key(None, checks.model, "the function that draws a data set", "design")
    methods: Mapping[str, Function] | Sequence[Function] = key(
        {}, checks.methods, "each method's name, with its function", "design"
    )
    grid: Mapping[str, Any] = key(
        {}, checks.grid, "the factors to vary, which are called its axes or keys", "design"
    )
    _: KW_ONLY
    replicates: int = key(
        1000,
        checks.whole(1, checks.MOST_REPLICATES),
        "the number of data sets in each scenario",
        "design",
    )
    seed: int = key(0, checks.whole(0), "the seed from which every draw follows", "design")
    options: Mapping[str, Any] = key(
        {}, checks.mapping, "values for every function that asks for them", "design"
    )
    exclude: Sequence[Mapping[str, Any]] = key(
        (),
        checks.exclude,
        "scenarios to leave out, such as `[{n: 10, shift: [0, 1]}]`; with `method: NAME`, for that "
        "method alone",
        "design",
    )
    keep_replicates: bool = key(
        True,
        checks.flag,
        "if false, only sums are stored, so that memory and disk do not grow with the replicates",
        "sums",
    )
    reference: str | None = key(
        None,
        checks.optional(checks.reference),
        "the method with which the others are compared, replicate by replicate",
        "sums",
    )
    precision: Mapping[str, Any] | None = key(
        None,
        checks.optional(checks.precision),
        "a Monte Carlo error to reach in place of `replicates`, such as "
        "`{measure: coverage, mcse: 0.002}`",
        "design",
    )
    alpha: float | str = key(
        USUAL_ALPHA,
        checks.level,
        "the size at which p-values reject, and the nominal type I error: a number or a grid key",
        "sums",
    )
    nominal_coverage: float | str | None = key(
        0.95,
        checks.optional(checks.level),
        "the level of the intervals, for reports and `interval_score`: a number, grid key or null",
        "sums",
    )
    empirical_se_mcse: Literal["normal", "kurtosis"] = key(
        "kurtosis",
        checks.one_of("normal", "kurtosis"),
        "whether the Monte Carlo errors of spreads allow for heavy tails; `normal` matches rsimsum",
        "report",
    )
    description: str = key("", checks.text, "a text that the report shows", "report")
    setup: Function | None = key(
        None,
        checks.optional(checks.function),
        "a function that is called once for each scenario, and gives values to the others",
        "design",
    )
    shared: Mapping[str, Function] | Sequence[Function] = key(
        {},
        checks.functions("shared step"),
        "steps that run once on each data set, for the methods that name them",
        "design",
    )
    scores: Mapping[str, Function] | Sequence[Function] = key(
        {},
        checks.functions("score"),
        "functions that judge a method's result, and may see what the model has hidden",
        "design",
    )
    measures: Sequence[str | Callable[..., Any]] = key(
        [], checks.measures, "further measures, by name or as your own functions", "sums"
    )
    scenarios: "str | os.PathLike[str] | Sequence[Mapping[str, Any]] | pd.DataFrame | None" = key(
        None,
        checks.checked_later,
        "a table or file with a row for each scenario, which is crossed with the grid",
        "design",
    )
    timeout: float | None = key(
        None,
        checks.optional(checks.positive("number of seconds")),
        "the seconds after which a call of a method fails",
        "running",
    )
    labels: Mapping[str, str] = key(
        {}, checks.labels, "the text that tables and plots show for a name", "report"
    )
    inputs: "Sequence[str | os.PathLike[str]]" = key(
        [], checks.paths, "files that the study reads in a way that a run cannot see", "design"
    )
    same_draws: Sequence[str] = key(
        [], checks.names, "parameters of the model whose values share their random draws", "design"
    )
    tables: Mapping[str, Mapping[str, Any]] = key(
        {}, checks.tables, "tables by name, which every report writes", "report"
    )
    models: Mapping[str, Function] | Sequence[Function] = key(
        {}, checks.functions("model"), "several models by name, in place of `model`", "design"
    )
    sample: Mapping[str, Any] | None = key(
        None,
        checks.optional(checks.sample),
        "so many scenarios spread evenly over ranges of some keys, and crossed with the grid",
        "design",
    )


KEYS: dict[str, Key] = {field.name: field.metadata["key"] for field in dataclasses.fields(Study)}
_DEFAULTS = vars(Study())

Study.__doc__ = f"{Study.__doc__}\n" + "".join(
    textwrap.fill(f"{name}: {each.meaning}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    + "\n"
    for name, each in KEYS.items()
)


def defaults() -> dict[str, Any]:
    """Every key with its default, as a study file has it."""
    return {k: [] if value == () else copy.copy(value) for k, value in _DEFAULTS.items()} | {
        "alpha": USUAL_ALPHA
    }


def check_study(config: Mapping[str, Any]) -> Study:
    """The study with these keys, each in its usual form."""
    study = dict(config)
    for name, declared in KEYS.items():
        study[name] = declared.check(name, study[name], study)
    return Study(**study)


def affecting(study: Study, *what: Affects) -> dict[str, Any]:
    """The study's values for the keys that affect one of these things."""
    return {name: getattr(study, name) for name, each in KEYS.items() if each.affects in what}


def models_of(study: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """A checked or stored study's models by name. A model that stands alone has the name "".

    Results that came from another program have none.
    """
    return {"": study["model"]} if study["model"] else study.get("models", {})


def keys_of_results(study: Study) -> dict[str, Any]:
    """The values that key stored work. A default does not, so that a new key loses no work."""
    return {k: value for k, value in affecting(study, "results").items() if value != _DEFAULTS[k]}
