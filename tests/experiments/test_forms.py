import numpy as np
import pandas as pd
import pytest

from experiments.analyze.reader.forms import find_readings
from simstudy import StudyError
from simstudy.extend import Sheet
from tests.support import write

LONG = "subject,method,reading,value\n1,J,1,10\n1,J,2,11\n1,S,1,12\n1,S,2,13\n"
LONG += "2,J,2,21\n2,S,1,22\n2,S,2,23\n"
WIDE = "1,10,11,12,13\n2,,21,22,23\n"
FORMS = {
    "long": LONG,
    "an empty cell for an absent row": LONG + "2,J,1,\n",
    "MethComp": LONG.replace("subject,method,reading,value", "item,meth,repl,y"),
    "a value column of any name": LONG.replace("value", "sbp"),
    "values called readings": LONG.replace("reading,value", "replicate,reading"),
    "a third method with text": LONG + "1,R,1,<5\n",
    "J1": "id,J1,J2,S1,S2\n" + WIDE,
    "J_1": "id,J_1,j_2,S_1,s_2\n" + WIDE,
    "J.1": "id,J.1,J.2,S.1,S.2\n" + WIDE,
    "repeated headers, as pandas names them": "id,J,J.1,S,S.1\n" + WIDE,
    "columns in any order": "S2,J1,age,S1,J2\n13,10,50,12,11\n23,NA,60,22,21\n",
    "pairs by subject": "subject,J,S\n1,10,12\n1,11,13\n2,.,22\n2,21,23\n",
    "labelled pairs": "subject,rep,S,J\n2,b,23,21\n1,b,13,11\n1,a,12,10\n2,a,22,\n",
}


def found(text, *methods, **columns):
    write("data.csv", text)
    return find_readings(Sheet.read("data.csv"), *methods, **columns)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_readings(here, form):
    data = found(FORMS[form], "j", "S").readings
    np.testing.assert_array_equal(data.reference, [[10, 11], [np.nan, 21]])
    np.testing.assert_array_equal(data.test, [[12, 13], [22, 23]])
    assert data.methods == ("J", "S")


def test_flags_name_other_columns(here):
    text = LONG.replace("subject,method,reading,value", "who,how,when,mmHg")
    data = found(text, subject="who", method="how", reading="when", value="MMHG").readings
    pd.testing.assert_frame_equal(data.to_frame(), found(LONG).readings.to_frame())


@pytest.mark.parametrize(
    ("header", "methods"),
    [("x,y", ("x", "y")), ("M1,M2", ("M1", "M2")), ("test,reference", ("reference", "test"))],
)
def test_two_plain_columns_are_pairs(here, header, methods):
    data = found(f"{header}\n1,2\n3,5\n").readings
    assert (data.methods, data.test.shape) == (methods, (2, 1))


def test_the_methods_that_are_left_out_are_named(here):
    rows = "1,J,10\n1,S,11\n2,J,20\n2,S,22\n3,J.,30\n3,S,31\n4,J,40\n4,S,44\n"
    notes = found("subject,method,value\n" + rows, "J", "S").notes
    assert "Left out 1 row of other methods (J.)." in notes


def test_what_is_guessed_or_left_out_is_said(here):
    notes = " ".join(found("age,J1,J2,S1,S2\n" + WIDE).notes)
    for words in ("J comes first", "each row is one subject", "not used: age", "1 missing value"):
        assert words in notes


def test_readings_without_labels_are_not_linked(here):
    assert not found("subject,method,value\n1,A,1\n1,A,2\n1,B,3\n").linked
    assert found("subject,method,value\n1,A,1\n1,B,3\n").linked


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "1,S,2,14\n", "row 9: subject 1, method S, reading 2 is a duplicate of row 5"),
        ("id,J1,J2,S1,S2\n" + WIDE + "1,1,2,3,4\n", "row 4: .* is a duplicate of row 2"),
        (LONG + "1,R,1,5\n", r"3 methods \(J, S, R\); choose two with --reference"),
        (LONG.replace("S", "J"), "needs readings by two methods"),
        (LONG + ",S,1,5\n", "row 9: there is a value, but subject is missing"),
        (LONG + "3,,1,5\n", "row 9: there is a value, but method is missing"),
        (LONG + "3,S,1,Inf\n", "row 9: a value is infinite"),
        (LONG.replace("subject", "who"), "name the subject column with --subject"),
        ("a,b\n1,NA\n2,NA\n", "no values for b"),
        ("J1,J_1,S1,S2\n1,2,3,4\n", "name the same reading"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_cause(here, text, message):
    with pytest.raises(StudyError, match=message):
        found(text)


RNG = np.random.default_rng(1)
OLD, NEW, OLD2, NEW2 = (RNG.normal(100, 15, 12) + RNG.normal(0, 2, (4, 12))).round(1)
IDS, AGES = np.arange(1, 13), RNG.integers(20, 80, 12)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def line(label, statistic, digits=2):
    return f"{label}{statistic(OLD):.{digits}f},{statistic(NEW):.{digits}f}\n"


PAIRS, NUMBERED = table(old=OLD, new=NEW), table(id=IDS, old=OLD, new=NEW)
STACKED = {"patient": np.tile(IDS, 2), "machine": np.repeat([1, 2], 12), "mmHg": np.r_[OLD, NEW]}
CLUTTERED = {
    "a row number": table(No=IDS + 100, old=OLD, new=NEW),
    "a binary column": table(sex=IDS % 5 % 2, old=OLD, new=NEW),
    "dates": table(date=[f"2024-01-{i:02}" for i in IDS], old=OLD, new=NEW),
    "initials like summaries": table(subject=[*"ABCDEFGHIJ", "N", "SD"], old=OLD, new=NEW),
    "a labelled foot": NUMBERED + ",,\n" + line("Average:,", np.mean) + "Upper LoA,,5\nMisc,1,2\n",
    "an unlabelled foot": PAIRS + line("", np.mean, 3) + line("", np.std),
    "a total": PAIRS + line("", np.sum, 1),
    "a mean among row names": NUMBERED.removeprefix("id") + line("Mean,", np.mean, 1),
    "a calculation at the side": PAIRS.replace(f"{NEW[2]}\n", f"{NEW[2]},,SD,3\n"),
    "methods in a column of any name": table(**STACKED),
    "a subject's age in a long table": table(age=np.tile(AGES, 2), **STACKED),
    "a row number called id": table(id=np.arange(24), **STACKED),
    "means in a long table": table(**STACKED) + "Mean,1,100\nMean,2,101\n",
}
BODY = table(id=IDS, a=OLD, b=OLD2, c=NEW, d=NEW2).partition("\n")[2]


@pytest.mark.slow
@pytest.mark.parametrize("form", CLUTTERED)
def test_clutter_is_told_from_the_readings(here, form):
    data = found(CLUTTERED[form]).readings
    np.testing.assert_array_equal(np.hstack([data.reference, data.test]), np.c_[OLD, NEW])


@pytest.mark.parametrize(
    ("header", "methods"),
    [
        ("id,first_old,second_old,first_new,second_new", ()),
        ("id,Old 1st,Old 2nd,New 1st,New 2nd", ()),
        ("id,Old rep 1 (mmHg),Old rep 2 (mmHg),New rep 1 (mmHg),New rep 2 (mmHg)", ("old", "new")),
        ("id,OldA,OldB,NewA,NewB", ("OldA,OldB", "NewA,NewB")),
        (",Old,,New,\nid,1,2,1,2", ()),
        ("id,Old,,New,\n,1,2,1,2", ()),
        ("Title\nid,Old,Old,New,New\n,First,Second,First,Second", ()),
    ],
)
def test_repeats_may_be_named_in_many_ways(here, header, methods):
    data = found(f"{header}\n{BODY}", *methods).readings
    assert [name.lower() for name in data.methods] == ["old", "new"]
    np.testing.assert_array_equal(np.c_[data.reference, data.test], np.c_[OLD, OLD2, NEW, NEW2])


@pytest.mark.parametrize(
    ("text", "methods", "message"),
    [
        (table(id=IDS, age=AGES, old=OLD), (), "do not look like readings of one quantity"),
        (table(age=AGES, R1=OLD, R2=NEW, R3=OLD2), (), "age and R do not look like"),
        (table(lab=OLD, s1=NEW, s2=NEW2), (), "choose two with --reference"),
        ("id,OldA,OldB,NewA,NewB\n" + BODY, ("Old", "New"), "as in Old1 and Old2"),
        ("id,Old,,New,\n" + BODY, (), "has no header"),
        (PAIRS.replace(f"{NEW[2]}\n", "1,250\n"), (), "row 4: '250' stands under no header"),
        (PAIRS.replace("\n", "\nfurlongs,furlongs\n", 1), (), "units belong in the header"),
        (LONG + ",S,1,5\n,S,2,6\n", (), r"row 9: .* \(also in rows 10\)"),
        ("id,test,method,rep,y\n1,Na,A,1,5\n1,Na,B,1,6\n1,K,A,1,7\n1,K,B,1,8\n", (), "--by test"),
    ],
)
def test_a_doubtful_reading_of_the_file_is_not_guessed(here, text, methods, message):
    with pytest.raises(StudyError, match=message):
        found(text, *methods)


def test_an_empty_cell_keeps_later_unlabelled_readings_with_their_partners(here):
    data = found("subject,method,value\n1,A,\n1,A,2\n1,B,3\n1,B,4\n").readings
    np.testing.assert_array_equal(data.differences, [[np.nan, 2]])


def test_labels_that_the_methods_do_not_share_link_nothing(here):
    table = found("subject,method,rep,value\n1,A,1,1\n1,A,2,2\n1,B,3,4\n1,B,4,6\n")
    assert not table.linked
    np.testing.assert_array_equal(table.readings.differences, [[3, 4]])


def test_sodium_is_a_label_and_not_a_missing_value():
    sheet = Sheet(pd.DataFrame({"analyte": ["Na", "K", "NA"], "value": ["1", "Na", "3"]}))
    assert sheet.labels("analyte").isna().tolist() == [False, False, True]
    assert np.isnan(sheet.numbers(["value"])[1, 0])
