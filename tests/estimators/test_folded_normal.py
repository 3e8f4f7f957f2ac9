import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators import folded_normal
from estimators._core import folded

contents = st.floats(0.01, 0.9999)


@given(contents, st.floats(-30, 30), st.floats(0.5, 10))
def test_quantile_is_the_root_of_a_noncentral_chi_square(content, mean, sd):
    expected = sd * np.sqrt(stats.ncx2.ppf(content, 1, max((mean / sd) ** 2, 1e-30)))
    assert folded_normal.quantile(content, mean, sd) == pytest.approx(expected, rel=1e-8)


@given(contents, st.floats(-1e3, 1e3), st.floats(0.1, 10))
def test_cdf_inverts_the_quantile(content, mean, sd):
    bound = folded_normal.quantile(content, mean, sd)
    assert folded_normal.cdf(bound, mean, sd) == pytest.approx(content, abs=1e-10)


@pytest.mark.parametrize("content", [0.111, 0.5, 0.8, 0.935, 0.999])
def test_the_table_agrees_with_the_solver(content):
    delta = np.random.default_rng(1).uniform(0, 10, 5000)
    found = folded.tabulated_quantiles(folded.table(content), delta, np.ones_like(delta))
    np.testing.assert_allclose(found, folded.solve(delta, content), rtol=1e-7)


@pytest.mark.parametrize(("content", "sd"), [(0, 1), (1, 1), (0.9, 0), (0.9, -1)])
def test_impossible_arguments_are_refused(content, sd):
    with pytest.raises(ValueError, match="must"):
        folded_normal.quantile(content, 0, sd)
