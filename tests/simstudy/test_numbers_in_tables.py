"""The one rule for numbers, and tables of scenarios as people keep them."""

import pandas as pd
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from simstudy import StudyError, StudyWarning
from simstudy._config.scenarios import scenario_rows
from simstudy.extend import Sheet
from tests.simstudy import toys
from tests.support import run, write


@pytest.mark.slow
@seed(26)
@given(
    st.lists(st.integers(-(10**4), 10**4) | st.integers(0, 10**9), min_size=1, max_size=5),
    st.sampled_from([0, 1, 3]),
    st.sampled_from([(".", ","), (".", ""), (",", "."), (",", ""), (",", " ")]),
    st.sampled_from(",;\t"),
)
def test_one_clear_number_settles_the_rest(tmp_path_factory, digits, decimals, marks, separator):
    values = [number / 10**decimals for number in digits]
    signs = str.maketrans(dict(zip("._", marks, strict=True)))
    cells = [f"{value:_.{decimals}f}".translate(signs) for value in values]
    file = tmp_path_factory.mktemp("numbers") / "data.csv"
    frame = pd.DataFrame({"x": cells, "clear": "0.5".translate(signs)})
    frame.to_csv(file, sep=separator, index=False)
    sheet = Sheet.read(file)
    assert sheet.numbers("x")[:, 0].tolist() == values
    assert sheet.levels("x").tolist() == values
    assert [row["x"] for row in sheet_rows(file)] == values


def sheet_rows(file):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        return scenario_rows(file)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n;k\n100;1\n1.000;2", None),
        ("n;k\n980;1\n1.234;2", None),
        ("n\tk\n1.000\t1\n2.000\t2", None),
        ('n,k\n50,1\n"1,200",2', None),
        ("n,k\n2,1\n1.500,2", [2, 1.5]),
        ("n;k\n1.125;1\n2.500;2", [1.125, 2.5]),
        ("n;k\n2;1\n1,250;2", [2, 1.25]),
        ("n;k\nauto;0,5\n1.000;2", ["auto", 1000]),
        ('n,k\n"1,2",1\n"1,2,3",2', ["1,2", "1,2,3"]),
    ],
)
def test_a_number_in_doubt_is_refused(here, text, expected):
    write("a.csv", text)
    if expected:
        assert [row["n"] for row in sheet_rows("a.csv")] == expected
        return
    with pytest.raises(StudyError, match=r"row \d: n is .* decimals or thousands"):
        scenario_rows("a.csv")
    assert Sheet.read("a.csv").levels("n").dtype == "string"


def test_a_workbooks_own_numbers_have_no_thousands(here):
    pd.DataFrame({"x": [1.125, 2], "typed": ["0,5", "1,5"]}).to_excel("a.xlsx", index=False)
    assert Sheet.read("a.xlsx").numbers("x")[:, 0].tolist() == [1.125, 2]


def test_remarks_capitals_and_totals_change_no_result(here):
    write("clean.csv", "n,shift\n5,0.5\n8,1\n9,1\n")
    write("kept.csv", "N,Shift,Remarks\n5,0.5,\n8,1,ask Jo\n9,1,\nTotal,2.5,\n")
    with pytest.warns(StudyWarning) as caught:
        kept = run(toys.study(scenarios="kept.csv", replicates=5))
    assert kept.summary.equals(run(toys.study(scenarios="clean.csv", replicates=5)).summary)
    said = " ".join(str(warning.message) for warning in caught)
    assert "in row 5" in said
    assert "not used: Remarks" in said


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("score,n\npart,10\nother,20\ntotal,10", 3),
        ("score,n\npart,10\nother,20\ntotal,30", 2),
        ("centre,n\n0,10\n1,10\nmean,10", 3),
        ("m,n\n1,10\n2,20\n3,30", 3),
        ("```csv\nm,n,k\n-,-,\n1,10,a\n2,20,b\n```", 2),
        ("m,n\n1,10\n2,20\n3,30\n4,40\n5,50\n15,150", 5),
    ],
)
def test_a_scenario_is_not_taken_for_totals(here, text, count):
    write("a.csv", text)
    assert len(sheet_rows("a.csv")) == count
