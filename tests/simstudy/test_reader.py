import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy import StudyError
from simstudy.extend import Sheet

CLEAN = "subject,method,value\n1,Gerät,1.5\n1,B,-2\n2,Gerät,\n2,B,1000.25\n"
LINES = CLEAN.splitlines()


def prefixed(header):
    return "\n".join([header + LINES[0], *(f'"{i}",{line}' for i, line in enumerate(LINES[1:], 1))])


FORMS = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace("1000.25", '"1,000.25"'),
    "named separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "case and spaces": CLEAN.replace("subject,", " SUBJECT , ").replace("2,B", " 2.0 ,b "),
    "title": "Study 7, spring\n\n" + CLEAN,
    "padded title": "Study,,\nExported 2024,,\n" + CLEAN,
    "empty rows and columns": "\n,,,,\n" + "\n\n".join(f",{line}," for line in LINES),
    "row names": prefixed('"",'),
    "row names without a header": prefixed("").replace(",\n", ",NA\n"),
    "repeated header": "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
    **{mark: CLEAN.replace(",\n", f",{mark}\n") for mark in ("NA", "NaN", ".")},
}


def contents(sheet):
    labels = [sheet.labels(sheet.column(name)).tolist() for name in ("subject", "method")]
    return labels, np.nan_to_num(sheet.numbers([sheet.column("value")])[:, 0], nan=-1).tolist()


EXPECTED = [[1, 1, 2, 2], ["Gerät", "B", "Gerät", "B"]], [1.5, -2, -1, 1000.25]


def read(folder, content):
    (folder / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Sheet.read(folder / "data.csv")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    assert contents(read(tmp_path, FORMS[form])) == EXPECTED


def test_workbooks_parquet_and_data_frames(tmp_path):
    frame = pd.DataFrame(dict(zip(["subject", "method"], EXPECTED[0], strict=True)))
    frame["value"] = [1.5, -2, np.nan, 1000.25]
    frame.to_excel(tmp_path / "data.xlsx", startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "data.parquet")
    for sheet in (
        Sheet.read(tmp_path / "data.xlsx"),
        Sheet.read(tmp_path / "data.parquet"),
        Sheet(frame),
    ):
        assert contents(sheet) == EXPECTED


def test_labels_that_look_alike_are_one(tmp_path):
    sheet = read(tmp_path, CLEAN + "3,Gera\u0308t,1\n3,Ｂ\u200b,1\n")
    assert set(sheet.labels("method")) == {"Gerät", "B"}


def test_what_is_left_out_is_said(tmp_path):
    notes = read(tmp_path, "Title\n" + CLEAN.replace("\n2,B", "\n\n2,B")).notes
    assert notes == ["Skipped 1 row above the header.", "Skipped 1 empty row."]


def test_a_workbook_that_is_ambiguous_or_unevaluated_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Other")):
        for row in (["a", "b"], [1, 2], [3, "=A3"]):
            sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(StudyError, match=r"several sheets \(Sheet, Other\)"):
        Sheet.read(tmp_path / "data.xlsx")
    with pytest.raises(StudyError, match="row 3: a formula has no value"):
        Sheet.read(tmp_path / "data.xlsx", sheet="Other")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no rows under"),
        ("\n".join(LINES[1:]), "no header"),
        ("Title\n" + CLEAN.replace("-2", "<5"), "row 4: value is '<5', which is not a number"),
        (CLEAN.replace(".", ","), "row 2: '5' stands under no header"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5"), "row 2: value is '1,5' but '1000.25'"),
        ("subject\tmethod\tvalue\n1\tA\t1,250\n2\tA\t980\n", "decimals or thousands"),
        (CLEAN.replace("-2", '"2'), "never closed"),
        (CLEAN.replace("method", "value"), "two columns named 'value'"),
        (b"\x00\x01\x02\xff" * 50, "not text|no rows"),
        (b"PK\x03\x04 broken", "not a workbook"),
        (b"PAR1 broken", "not Parquet"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(StudyError, match=message):
        contents(read(tmp_path, content))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(StudyError, match="the limit is 200 MB"):
        Sheet.read(tmp_path / "huge.csv")


def test_a_sheet_takes_a_column_in_any_spelling_and_its_own_masks():
    sheet = Sheet(pd.DataFrame({"Id": [1, 2, 3, 4], "Flow": ["49,4", "NA", "<5", "43,4"]}))
    assert sheet.find("flow") == "Flow"
    found = sheet.numbers("flow", rows=sheet.looks_like_numbers("flow"))
    np.testing.assert_array_equal(found[:, 0], [49.4, np.nan, np.nan, 43.4])
    assert sheet.only(sheet.looks_like_numbers("Flow")).levels("id").tolist() == [1, 4]
    with pytest.raises(StudyError, match="did you mean 'Flow'"):
        sheet.text("Flaw")
