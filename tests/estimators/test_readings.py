import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import DataError, Readings

NAN = np.nan
DATA = Readings([[1, 2], [3, NAN], [5, 6]], [[1.5, 2.5], [3.5, 4.5], [NAN, 7]], methods=("A", "B"))


def from_frame(frame, **options):
    return Readings.from_frame(frame, **{"reference": "A", "test": "B", **options})


@given(st.permutations(range(10)))
def test_the_order_of_rows_does_not_matter(order):
    again = from_frame(DATA.to_frame().iloc[order])
    np.testing.assert_array_equal(again.differences, [[0.5, 0.5], [0.5, NAN], [NAN, 1]])


def test_absent_rows_and_empty_cells_are_the_same():
    empty = pd.DataFrame({"subject": [2, 9], "method": "A", "reading": [2, 1], "value": NAN})
    padded = from_frame(pd.concat([DATA.to_frame(), empty]))
    pd.testing.assert_frame_equal(padded.to_frame(), DATA.to_frame())


def test_a_block_gives_back_its_data_sets():
    block = Readings.as_block([DATA, Readings([1, 2], [3, 4])])
    assert (len(block), len(block[:1])) == (2, 1)
    np.testing.assert_array_equal(block[0].test, DATA.test)
    np.testing.assert_array_equal(block[1].differences, [[2], [2]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Readings([1, 2], [1]), "has 2 subjects"),
        (lambda: Readings([1, np.inf], [1, 2]), "subject 2 has an infinite"),
        (lambda: Readings([NAN], [1]), "reference has no readings"),
        (lambda: Readings(["a"], [1]), "not rows of numbers"),
        (lambda: from_frame(DATA.to_frame(), test="C"), "no method 'C'; there are A, B"),
        (lambda: from_frame(DATA.to_frame(), value="y"), "no column 'y'"),
        (lambda: from_frame(DATA.to_frame().assign(reading=1)), "row 1 .* repeats"),
        (lambda: from_frame(DATA.to_frame().assign(value="<5")), r"row 0 \(value <5\)"),
    ],
)
def test_bad_readings_are_named(make, message):
    with pytest.raises(DataError, match=message):
        make()
