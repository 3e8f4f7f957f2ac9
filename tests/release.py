"""What a release offers, as plain data. `python -m tests.release FILE` records it."""

import dataclasses
import fractions
import importlib
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import estimators
import simstudy
from simstudy import Each, Estimate, Sample, Study, blockwise
from simstudy._config import catalog
from simstudy._config.resolve import resolve
from simstudy.cli import main


def parameters(function):
    """Each parameter's name, kind and default. A default that is no plain value is just marked."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        plain = value is None or isinstance(value, int | float | str | tuple)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "given"

    return [[p.name, p.kind.name, default(p.default)] for p in found]


def public_names():
    modules = ["simstudy", "simstudy.plots", "simstudy.extend", "experiments.analyze", "estimators"]
    modules += [
        f"estimators.{found.name}"
        for found in pkgutil.iter_modules(estimators.__path__)
        if not found.name.startswith("_")
    ]
    names = {}
    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters(value)
            if isinstance(value, type) and not issubclass(value, BaseException):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                for member in {*dir(value), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        names[f"{path}.{member}"] = parameters(getattr(value, member, None))
    for study in (resolve(name).study for name in catalog.studies()):
        for path in (spec["_target_"] for spec in (study.model, *study.methods.values())):
            names[path] = parameters(pkgutil.resolve_name(path))
    return dict(sorted(names.items()))


def flags():
    return {
        name: sorted(word for each in main.get_command(None, name).params for word in each.opts)
        for name in main.list_commands(None)
    }


def plain_model(rng, *, n: int, shift, extra=None):
    return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})


@blockwise(size=8)
def block_model(rng, size, *, n: int, shift, extra=None):
    return Sample(rng.normal(shift, 1, (size, n)), truth={"mean": shift})


def jittered(data, *, rng):
    mean = data.mean() + rng.normal() / 10
    return {
        "mean": Estimate(mean, se=0.4, lower=mean - 0.5, upper=mean + 0.5, p_value=rng.random())
    }


@blockwise
def jittered_blocks(data, *, rngs):
    return {"mean": Estimate(data.mean(axis=1) + [rng.normal() for rng in rngs])}


EXTRAS = {
    "text": "a",
    "flag": True,
    "list": [1, 2.0, {"a": np.arange(2)}],
    "array": np.eye(2),
    "words": np.array(["a", "b"]),
    "complex": 1j,
    "fraction": fractions.Fraction(1, 3),
    "range": range(3),
    "set": {1, 2},
}


def design(rng, *, n: int):
    return {"x": rng.normal(size=(n, 2))}


def regression(rng, *, x, slope, noise=1.0):
    beta = {"age": slope, "dose": 0.0}
    y, new_y = x @ [slope, 0] + noise * rng.normal(size=(2, len(x)))
    return Sample(y, truth={"beta": Each(beta)}, null={"beta": [slope == 0, True]}, hidden=new_y)


def resampled_fit(y, *, x, rng):
    rows = rng.integers(len(y), size=len(y))
    return np.linalg.lstsq(x[rows], y[rows])[0]


def wald(y, *, fit):
    return {"beta": Estimate.wald(fit, np.full(2, 0.4), df=len(y) - 2), "size": abs(fit).sum()}


def shrunk(y, *, fit, rng):
    return {"beta": Estimate(fit * rng.random())}


def held_out(result, sample, *, x, rng):
    row = rng.integers(len(x))
    return sample.hidden[row] - x[row] @ result["beta"].estimate


OBJECTS = {
    "distribution": stats.t(3),
    "function": np.exp,
    "frame": pd.DataFrame({"a": [1.0], "b": ["x"]}),
    "path": Path("/data/a.csv"),
}
R_METHOD = "m <- function(x, n) list(mean = mean(sample(x, n, TRUE)) + rnorm(1), u = runif(1))"


def figures(name, study):
    """A study's summary and paired differences, with the key of each figure."""
    results = simstudy.run(study, ["empirical_se_mcse=normal"], jobs=1, progress=False)
    keys = [*results.grid_keys, "method", "target", "measure"]
    return {
        " ".join([table, *(str(row[key]) for key in keys)]): [row["value"], row["mcse"]]
        for table, rows in ((name, results.summary), (f"{name} paired", results.comparisons))
        for row in rows.to_dict("records")
    }


def numbers_from_r():
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.R").write_text(R_METHOD)
        methods = {"in_r": f"{folder}/m.R:m"}
        return figures("r", Study(plain_model, methods, {"n": [4], "shift": [0]}, replicates=5))


def numbers():
    """The figures of small studies that between them use every kind of generator."""
    methods, grid = [jittered, jittered_blocks], {"n": [3], "shift": [0, 0.1 + 0.2]}
    studies = {
        "plain": Study(plain_model, methods, grid, replicates=20, seed=5, reference="jittered"),
        "block": Study(block_model, methods, grid, replicates=20, seed=5),
        "sums": Study(block_model, methods, grid, replicates=20, keep_replicates=False),
        "kinds": Study(
            plain_model, methods[1:], {"n": 3, "shift": 0, "extra": EXTRAS}, replicates=2
        ),
        "objects": Study(
            plain_model, methods[1:], {"n": 3, "shift": 0, "extra": OBJECTS}, replicates=2
        ),
    }
    for name, keep in (("steps", True), ("steps as sums", False)):
        studies[name] = Study(
            regression,
            [wald, shrunk],
            {"n": [8], "slope": [0.5]},
            setup=design,
            shared={"fit": resampled_fit},
            scores=[held_out],
            measures=["mae"],
            reference="wald",
            replicates=230,
            keep_replicates=keep,
        )
    found = {}
    for name, study in studies.items():
        found |= figures(name, study)
    return found


if __name__ == "__main__":
    parts = {
        "names": public_names(),
        "flags": flags(),
        "studies": {name: list(resolve(name).study.methods) for name in catalog.studies()},
        "numbers": numbers(),
        "numbers from R": numbers_from_r(),
    }
    lines = (
        f'"{part}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in entries.items()) + "\n}"
        for part, entries in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
