"""The quick ways through the engine give what the slow ways give."""

import fractions
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Each, Estimate, Sample, Study, StudyError, blockwise
from simstudy._compute.worker import truths
from simstudy._compute.worker.collector import Collector
from simstudy._compute.worker.simulate import Simulation
from simstudy._compute.worker.streams import Stream
from simstudy._measures.outcomes import Note, Outcomes
from simstudy._measures.sums import Rules, Summand, sum_outcomes, sum_together
from simstudy._r.function import BoundR
from simstudy._store import chunks
from tests.simstudy import toys
from tests.support import needs_r, run, write

SCALARS = [float, int, np.float32, np.int8, np.asarray, fractions.Fraction]


@pytest.mark.parametrize("kind", SCALARS)
@pytest.mark.parametrize("flag", [None, True, 1, np.True_, np.asarray(True), "bare"])
def test_any_scalar_or_flag_is_looked_at_closely_only_once(kind, flag, monkeypatch):
    looks, look = [], Collector._target
    monkeypatch.setattr(Collector, "_target", lambda *all: looks.append(1) or look(*all))
    collector = Collector(0, 5)
    for i in range(5):
        found = kind(i) if isinstance(flag, str) else Estimate(kind(i), se=kind(1), converged=flag)
        collector.one(i, {"mean": found}, truths.of_one(Sample(None, {"mean": kind(2)})))
    assert collector.finish(5).targets["mean"]["estimate"].tolist() == [0, 1, 2, 3, 4]
    assert len(looks) == 1


@pytest.mark.parametrize("no", [False, 0, np.False_, np.asarray(False)])
def test_any_false_flag_fails_its_replicate_after_sound_ones(no):
    collector, known = Collector(0, 3), truths.of_one(Sample(None, {"mean": 0}))
    for i, flag in enumerate([True, True, no]):
        collector.one(i, {"mean": Estimate(1.0, converged=flag)}, known)
    assert collector.finish(3).notes == [Note("failure", "mean", "did not converge", [2])]


def test_arrays_and_mappings_that_are_written_again_are_read_in_time():
    number, vector, truth = np.zeros(()), np.zeros(3), {}

    def model(rng):
        x = float(rng.integers(2))
        number[...], vector[:] = x, x + np.arange(3)
        truth.update(one=number, many=Each(vector))
        return Sample(x, truth)

    def method(x):
        number[...], vector[:] = x + 1, x + np.arange(3) + 1
        return {"one": number, "many": Estimate(vector)}

    rows = run(Study(model, [method], replicates=50)).replicates
    assert (rows["estimate"] - rows["truth"] == 1).all()
    assert rows.groupby("target")["truth"].nunique().tolist() == [2] * 4


BUFFER = np.zeros(3)


def overwriting(rng):
    """A model that writes every data set into one array, and now and then warns."""
    BUFFER[:] = rng.normal(size=3)
    if BUFFER[0] > 1:
        warnings.warn("large", stacklevel=1)
    return Sample(BUFFER, truth={"first": float(BUFFER[0])})


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_a_block_of_data_sets_that_were_written_into_one_array_has_each_of_them():
    first = blockwise(lambda block: {"first": block[:, 0]})
    rows = run(Study(overwriting, {"first": first}, replicates=30)).replicates
    assert rows["estimate"].nunique() == 30
    assert rows["estimate"].equals(rows["truth"])


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
@pytest.mark.parametrize(
    "score",
    [
        lambda result, sample: sample.hidden["array"][0],
        lambda result, sample: sample.hidden["object"].values[0],
        lambda result, sample: sample.truth["all"].values[0],
    ],
)
def test_a_score_sees_its_own_replicate_where_all_were_written_into_one_array(score):
    def model(rng):
        sample = overwriting(rng)
        hidden = {"array": BUFFER, "object": SimpleNamespace(values=BUFFER)}
        return Sample(sample.data, sample.truth | {"all": Each(BUFFER)}, hidden=hidden)

    first = blockwise(lambda block: {"first": block[:, 0]})
    rows = run(Study(model, {"first": first}, scores={"seen": score}, replicates=30)).replicates
    found = rows.pivot(index="replicate", columns="target", values="estimate")
    assert found["seen"].equals(found["first"])


def test_a_score_that_changes_data_of_the_users_own_class_does_not_reach_the_next_method():
    def model(rng):
        values = rng.normal(size=3)
        return Sample(SimpleNamespace(values=values), {"first": values[0]})

    def smallest(result, sample):
        sample.data.values.sort()
        return sample.data.values[0]

    methods = {
        "one": lambda data: {"first": data.values[0]},
        "two": lambda data: {"first": float(data.values[0])},
    }
    rows = run(Study(model, methods, scores=[smallest], replicates=30)).replicates
    rows = rows[rows["target"] == "first"]
    assert len(rows) == 60
    assert rows["estimate"].equals(rows["truth"])


@pytest.mark.slow
@needs_r
@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
@pytest.mark.parametrize("beside", [{}, {"python": lambda x: {"first": x[0]}}])
def test_r_in_batches_gives_the_rows_of_single_calls(here, beside, monkeypatch):
    write("m.R", "m <- function(x) list(first = list(estimate = x[1], se = runif(1)))")
    study = Study(overwriting, {"r": "m.R:m", **beside}, replicates=200)
    trips, many = [], BoundR.many
    monkeypatch.setattr(BoundR, "many", lambda *a, **k: trips.append(len(a[1])) or many(*a, **k))
    in_batches = run(study).replicates
    assert max(trips) > 5
    monkeypatch.setattr(Simulation, "_r_batches_if_of_use", lambda self: None)
    pd.testing.assert_frame_equal(in_batches, run(study).replicates, check_exact=True)
    assert in_batches["estimate"].equals(in_batches["truth"])
    assert in_batches["warning"].notna().equals(in_batches["truth"] > 1)


def test_a_truth_or_null_that_seldom_changes_is_followed():
    def model(rng):
        truth, null = (rng.random(2) < 0.1).tolist()
        return Sample((truth, null), {"mean": float(truth)}, {"mean": null})

    def method(data):
        return {"mean": Estimate(float(data[0]), reject=data[1])}

    rows = run(Study(model, [method], replicates=300)).replicates
    assert rows["truth"].tolist() == rows["estimate"].tolist()
    assert rows["null"].tolist() == rows["reject"].tolist()
    assert rows[["truth", "null"]].any().all()


@pytest.mark.parametrize("later", [Each(np.zeros(3)), Each(np.zeros(2), "ba"), Each(np.zeros(2))])
def test_an_each_whose_elements_change_is_refused(later):
    first = truths.of_one(Sample(None, {"b": Each(np.zeros(2), "ab")}))
    with pytest.raises(StudyError, match="same elements"):
        truths.stacked([first, truths.of_one(Sample(None, {"b": later}), first)])


def some_outcomes(rng, size, holes):
    columns = {k: rng.normal(5, size=size) for k in ("truth", "estimate", "se", "lower", "upper")}
    columns |= {"p_value": rng.random(size), "covered": rng.integers(2, size=size) * 1.0}
    gone = rng.random(size) < holes
    for name in columns.keys() - {"truth"}:
        columns[name][gone] = np.nan
    columns["upper"][rng.random(size) < holes / 4] = np.inf
    notes = [Note("failure", None, "no", [*np.flatnonzero(gone).tolist()])] * bool(
        gone.any() and rng.integers(2)
    )
    return Outcomes(0, size, {"mean": columns}, notes)


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 7, 33, 1000]),
    st.lists(st.tuples(st.sampled_from([0, 0, 0.3, 1]), st.sampled_from([0.05, 0.5])), max_size=12),
    st.booleans(),
)
def test_sums_of_many_scenarios_at_once_are_those_of_each_to_the_last_digit(
    seed, size, cases, paired
):
    rng = np.random.default_rng(seed)
    runs = [
        Summand(
            some_outcomes(rng, size, holes),
            Rules(alpha, ("mae",)),
            some_outcomes(rng, size, holes) if paired else None,
        )
        for holes, alpha in cases
    ]

    def shown(sums):
        used = {t: {k: m for k, m in sorted(s.items()) if m.n} for t, s in sums.targets.items()}
        return repr((used, sums.tallies, sums.lost, sums.known))

    for together, alone in zip(sum_together(runs), runs, strict=True):
        assert shown(together) == shown(sum_outcomes(*alone))
        stored = chunks.to_sums(chunks.from_sums("cell", together, chunks.Timing()))
        assert shown(stored) == shown(together)


def test_many_short_scenarios_give_the_same_figures_with_and_without_their_rows():
    methods = {"t": toys.t_interval, "half": toys.first_half}
    grid = {"shift": np.arange(40) / 40}
    kept, summed_up = (
        run(toys.study(methods=methods, grid=grid, replicates=9, reference="t", keep_replicates=k))
        for k in (True, False)
    )
    common = kept.summary.query("measure != 'bias_eliminated_coverage'").reset_index(drop=True)
    pd.testing.assert_frame_equal(common, summed_up.summary, check_exact=True)
    pd.testing.assert_frame_equal(kept.comparisons, summed_up.comparisons, check_exact=True)


def test_texts_in_the_file_of_replicates_are_plain_for_any_reader():
    results = run(toys.study(replicates=3))
    schema = pq.read_schema(next((results.path / "replicates").iterdir()))
    assert [str(schema.field(name).type) for name in ("method", "target")] == ["string"] * 2


def test_huge_estimates_whose_sum_overflows_are_still_sound():
    collector, known = Collector(0, 2), truths.of_one(Sample(None, {"mean": 0}))
    for i in range(2):
        collector.one(i, {"mean": 1e308}, known)
    found = collector.finish(2)
    assert (found.notes, found.targets["mean"]["estimate"].tolist()) == ([], [1e308] * 2)


def test_each_job_of_a_task_is_charged_with_its_own_time_only():
    results = run(toys.study(grid={"shift": np.arange(300) / 300}, replicates=2))
    timings = results.manifest["timings"]
    assert 0 < timings["worker_seconds"] <= timings["wall_seconds"] * timings["workers"]


@given(st.lists(st.integers(0, 200), max_size=20))
def test_generators_made_ahead_are_those_made_singly(numbers):
    stream = Stream("key")
    for number in [*range(8), *numbers]:
        assert stream.generator(number).random() == Stream("key").generator(number).random()
