"""What SPSS, laboratory systems and continental spreadsheets write."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import StudyError
from simstudy.extend import Sheet
from tests.support import FIXTURES


def sheet(text):
    Path("data.csv").write_text(text, encoding="utf-8")
    return Sheet.read("data.csv")


@pytest.mark.parametrize("suffix", ["sav", "zsav"])
def test_an_spss_file_has_its_labels_and_its_declared_missing_values(suffix):
    """Written by R's haven:

    device <- labelled(c(1, 2, 1, 2, 1, 2), c(cuff = 1, Gerät = 2))
    value <- labelled_spss(c(120.5, 122, 131, 999, NA, 140.25), c("not done" = 999), 999)
    write_sav(data.frame(id = c(1, 1, 2, 2, 3, 3), device, value), "readings.sav")
    """
    found = Sheet.read(FIXTURES / f"cases/readings.{suffix}")
    assert found.labels("id").tolist() == [1, 1, 2, 2, 3, 3]
    assert found.labels("device").tolist() == ["cuff", "Gerät"] * 3
    expected = [120.5, 122, 131, np.nan, np.nan, 140.25]
    np.testing.assert_array_equal(found.numbers("value")[:, 0], expected)


def test_a_damaged_spss_file_is_named(here):
    Path("cut.sav").write_bytes((FIXTURES / "cases/readings.sav").read_bytes()[:200])
    with pytest.raises(StudyError, match="is an SPSS file that cannot be read"):
        Sheet.read("cut.sav")


def test_spss_null_is_missing(here):
    found = sheet("old,new\n1.5,#NULL!\n#NULL!,2\n").numbers(["old", "new"])
    np.testing.assert_array_equal(found, [[1.5, np.nan], [np.nan, 2]])


@pytest.mark.parametrize(
    "units",
    [
        ",mmHg,mmHg",
        "-,mg/dL,mmol/L",
        "no.,[widgets],(widgets)",
        ",%,%",
        "-,-,-",
        ",10^9/L,×10⁹/l",
        ",µmol/l,mL/min/1.73 m²",
        ",°C,beats per min",
    ],
)
def test_a_row_of_units_is_skipped_and_said(here, units):
    found = sheet(f"id,old,new\n{units}\n1,10,11\n2,20,22\n")
    assert found.numbers(["old", "new"]).tolist() == [[10, 11], [20, 22]]
    assert f"new in {units.split(',')[2]}." in found.notes[0]
    assert found.row(0) == 3


@pytest.mark.parametrize(
    "first", ["a,<5,<5", "a,haemolysed,haemolysed", "m,n/a,n/a", "m,,", "a,5 mg,6 mg", "b,mg,mg"]
)
def test_a_first_row_of_data_is_never_taken_for_units(here, first):
    assert len(sheet(f"sex,old,new\n{first}\nm,10,11\nf,20,22\n")) == 3


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=2, max_size=6),
    st.sampled_from(" \u00a0\u202f\u2009"),
    st.sampled_from(".,"),
)
def test_thousands_marked_by_spaces(tmp_path_factory, cents, space, mark):
    cells = [f"{c / 100:_.2f}".replace("_", space).replace(".", mark) for c in cents]
    file = tmp_path_factory.mktemp("spaces") / "data.csv"
    file.write_text("old;new\n" + "".join(f"{cell};{cell}\n" for cell in cells), encoding="utf-8")
    assert Sheet.read(file).numbers("new")[:, 0].tolist() == [c / 100 for c in cents]


def test_two_numbers_in_a_cell_are_not_joined(here):
    with pytest.raises(StudyError, match="'120 80', which is not a number"):
        sheet("old,new\n1,2\n3,120 80\n").numbers("new")


def test_a_repeated_bad_value_is_named_once_with_its_count(here):
    with pytest.raises(StudyError) as refusal:
        sheet("old,new\n1,2\n" + "3,<5\n" * 40 + "clot,clot\n4,low\n").numbers(["old", "new"])
    said = str(refusal.value)
    assert "row 3: new is '<5', which is not a number (40 cells have it)" in said
    assert "'clot' in row 43 (2 cells have it), new 'low' in row 44." in said
    assert said.count("<5") == said.count("clot") == 1
