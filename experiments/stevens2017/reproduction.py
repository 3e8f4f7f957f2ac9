"""Tables 1 to 3, the figures quoted in sections 3.3 and 4, and Figures 1 to 5."""

import math

from experiments.stevens2017 import figures, mistakes, section4
from experiments.stevens2017.examples import examples, observers_swapped, three_ways
from simstudy.extend import Comparison, Paper, Printed, Reproduction


def reproduce(paper: Paper) -> Reproduction:
    found = examples(paper)
    results = paper.run("stevens2017/standard_errors")
    errors = section4.StandardErrors(results)
    designs = section4.two_readings_against_best(results.manifest["study"])
    sampling = section4.Sampling(paper.run("stevens2017/sampling"))
    identical = section4.cost_for_identical_methods()

    def compare(printed: Printed) -> Comparison:
        if printed.table == "Section 4.1":
            return errors.compare(printed)
        if printed.table == "Section 4.2":
            statistic = printed.settings["statistic"]
            possible = (identical, math.inf) if statistic == "maximum" else None
            return printed.exact(designs[statistic], "formula", possible=possible)
        if printed.table == "Section 4.3":
            return sampling.compare(printed)
        example = found[printed.settings["data"]]
        return example.compare(printed, mistakes.evidence(printed, example, paper))

    tables = [sampling.table(), section4.coverage(paper.run("stevens2017/coverage"))]
    pressure = found["sbp"]
    if pressure.data is not None:
        pressure = observers_swapped(pressure.data)
        tables.append(three_ways(paper, found["sbp"], pressure))
    plots = list(figures.all_five(pressure, found["vbr"], found["vbr_calibrated"]))
    return Reproduction([compare(printed) for printed in paper.printed], tables, plots)
