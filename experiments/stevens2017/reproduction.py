"""Tables 1 to 3, the figures quoted in sections 3.3 and 4, and Figures 1 to 5."""

from experiments.stevens2017 import figures, section4
from experiments.stevens2017.examples import examples, observers_swapped, three_ways
from simstudy.extend import Comparison, Paper, Printed, Reproduction


def reproduce(paper: Paper) -> Reproduction:
    found = examples(paper)
    results = paper.run("stevens2017/standard_errors")
    errors = section4.StandardErrors(results)
    designs = section4.two_readings_against_best(results.manifest["study"])
    sampling = section4.Sampling(paper.run("stevens2017/sampling"))

    def compare(printed: Printed) -> Comparison:
        if printed.table == "Section 4.1":
            return errors.compare(printed)
        if printed.table == "Section 4.2":
            return printed.exact(designs[printed.settings["statistic"]], "formula")
        if printed.table == "Section 4.3":
            return sampling.compare(printed)
        return found[printed.settings["data"]].compare(printed)

    tables = [sampling.table(), section4.coverage(paper.run("stevens2017/coverage"))]
    pressure = found["sbp"]
    if pressure.data is not None:
        pressure = observers_swapped(pressure.data)
        tables.append(three_ways(paper, found["sbp"], pressure))
    plots = list(figures.all_five(pressure, found["vbr"], found["vbr_calibrated"]))
    return Reproduction([compare(printed) for printed in paper.printed], tables, plots)
