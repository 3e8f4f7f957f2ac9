"""The same SimDesign script, run by SimDesign and by simstudy."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import Row, metered, span, study

_SCRIPT = """
library(SimDesign)
Design <- createDesign(n = c(10, 30), shift = c(0, 0.5))
Generate <- function(condition, fixed_objects) rnorm(condition$n, condition$shift)
Analyse <- function(condition, dat, fixed_objects) c(p = t.test(dat)$p.value, centre = mean(dat))
Summarise <- function(condition, results, fixed_objects) {
  c(power = EDR(results$p), bias = bias(results$centre, condition$shift))
}
runSimulation(Design, REPLICATES, Generate, Analyse, Summarise, save = FALSE, verbose = FALSE)
"""
_SCENARIOS, _PAIRS = 4, 3


def rows() -> Iterator[Row]:
    probe = ["Rscript", "-e", "library(SimDesign)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        yield Row("a quick script, against SimDesign", "–", "≥ 1.25×", "skipped: needs SimDesign")
        return
    for replicates, target in ((2000, "≥ 0.8×"), (25_000, "≥ 1.25×")):
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "script.R")
            script.write_text(_SCRIPT.replace("REPLICATES", str(replicates)))
            pairs = [
                (study(script, "--jobs", "1").wall, metered(["Rscript", str(script)]).wall)
                for _ in range(_PAIRS)
            ]
        ours, theirs = map(median, zip(*pairs, strict=True))
        what = f"a quick script, {_SCENARIOS * replicates:,} replicates, against SimDesign"
        yield Row(what, f"{theirs / ours:.2f}×", target, f"{span(ours)} against {span(theirs)}")
