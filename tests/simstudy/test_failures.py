import os
import sys
import warnings

import numpy as np
import pytest

from simstudy import Estimate, RunError, Sample, StudyError, StudyWarning, blockwise
from tests.simstudy import toys
from tests.support import measure, run

FAULTS = {
    "ZeroDivisionError: division by zero": lambda: 1 / 0,
    "SystemExit: 3": lambda: sys.exit(3),
    "the estimate is NaN or infinite": lambda: {"mean": Estimate(np.nan, se=1)},
    "FloatingPointError: the method returned NaN": lambda: np.nan,
    "did not converge": lambda: {"mean": Estimate(1e9, converged=False)},
    "singular": lambda: {"mean": Estimate(failure="singular")},
    "p_value lies outside [0, 1]": lambda: {"mean": Estimate(0, p_value=5)},
    "lower lies above upper": lambda: {"mean": Estimate(0, lower=1, upper=-1)},
    "the result is NaN": lambda: {"mean": Estimate(upper=np.nan)},
    "the Estimate is empty": lambda: {"mean": Estimate()},
}


def failing_run(method, model=toys.normal, **options):
    with pytest.warns(StudyWarning):
        return run(toys.study(model, methods={"shaky": method, "t": toys.t_interval}), **options)


@pytest.mark.parametrize("message", FAULTS)
def test_a_failure_costs_that_replicate_of_that_method_alone(message):
    results = failing_run(lambda x: FAULTS[message]() if x.mean() > 0.2 else toys.t_interval(x))
    shaky, sound = (rows.reset_index() for _, rows in results.replicates.groupby("method"))
    failed = sound["estimate"] > 0.2
    assert shaky["error"].notna().tolist() == failed.tolist()
    assert set(shaky["error"].dropna()) == {message}
    assert shaky["estimate"].equals(sound["estimate"].mask(failed))
    found = measure(results, "bias", method="shaky")
    assert (found["n_used"], found["n_failed"]) == (50 - failed.sum(), failed.sum())
    assert results.failures[["n_replicates", "replicate"]].values.tolist() == [
        [failed.sum(), failed.idxmax()]
    ]


@pytest.mark.parametrize("model", [toys.normal, toys.normal_blocks])
@pytest.mark.parametrize("raises", [True, False])
def test_a_block_fails_only_at_the_replicates_at_fault(model, raises):
    @blockwise
    def method(data):
        means = data.mean(axis=1)
        if raises and (means > 0.2).any():
            raise ValueError(f"mean {means.max()}")
        return {"mean": Estimate(means, failure={"large": means > 0.2})}

    results = failing_run(method, model)
    shaky, sound = (rows for _, rows in results.replicates.groupby("method"))
    assert shaky["error"].notna().tolist() == (sound["estimate"] > 0.2).tolist()
    assert len(results.failures) == 1


def test_a_target_left_out_counts_as_failed():
    def model(rng):
        return Sample(rng.normal(), truth={"a": 0, "b": 0})

    def method(x):
        return {"a": Estimate(x)} | ({"b": Estimate(x)} if x > 0 else {})

    with pytest.warns(StudyWarning, match="no result for this target"):
        results = run(toys.study(model, methods=[method]))
    negative = (results.replicates.query("target == 'a'")["estimate"] <= 0).sum()
    assert measure(results, "bias", target="b")["n_failed"] == negative > 0


def test_warnings_are_counted():
    def noisy(data):
        warnings.warn("careful", stacklevel=1)
        return toys.t_interval(data)

    found = failing_run(noisy).failures.iloc[0]
    assert found[["severity", "message", "n_replicates"]].tolist() == [
        "warning",
        "UserWarning: careful",
        50,
    ]


def test_stored_failures_show_again_and_can_be_retried(tmp_path, monkeypatch):
    def needs_a_licence(data):
        assert "LICENCE" in os.environ
        return toys.t_interval(data)

    out = tmp_path / "out"
    failing_run(needs_a_licence, out=out)
    monkeypatch.setenv("LICENCE", "1")
    assert (
        measure(failing_run(needs_a_licence, out=out), "failure_rate", method="shaky")["value"] == 1
    )
    study = toys.study(methods={"shaky": needs_a_licence, "t": toys.t_interval})
    assert run(study, out=out, retry_failed=True).manifest["timings"]["results_computed"] == 50


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda data: 1.0, "returned float"),
        (lambda data: Estimate(1), "returned Estimate"),
        (lambda data: {"mean": "1"}, "not made of real numbers"),
        (lambda data: {"a": {"mean": Estimate(1)}}, "can share it as a step under `shared`"),
        (lambda data: {"maen": Estimate(1)}, "unknown target 'maen'; did you mean 'mean'"),
        (lambda data: {"mean": Estimate("1")}, "not made of real numbers"),
        (lambda data: {"mean": Estimate(data)}, r"shape \(10,\), not \(\)"),
        (blockwise(lambda data: {"mean": Estimate(data.mean())}), r"shape \(\), not \(50,\)"),
        (blockwise(lambda data, rng: None), "takes `rngs`"),
        (lambda: None, "must take data first"),
    ],
)
def test_a_broken_contract_stops_the_run_at_once(method, message):
    with pytest.raises(StudyError, match=f"method 'm'.*{message}"):
        run(toys.study(methods={"m": method}))


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (lambda rng: rng.normal(size=3), StudyError, "must return a Sample"),
        (lambda rng: Sample(np.arange(3), truth=0), StudyError, "must map targets"),
        (lambda rng: Sample(np.arange(3), null={"mean": 0.5}), StudyError, "true or false"),
        (blockwise(lambda rng, size: Sample(np.ones((3, size)))), StudyError, "have 3 along"),
        (lambda rng: 1 / 0, RunError, r"replicate 0: ZeroDivisionError.*test_failures.py, line"),
    ],
)
def test_a_faulty_model_stops_the_run(model, error, message):
    with pytest.raises(error, match=message):
        run(toys.study(model))
