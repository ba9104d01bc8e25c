import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from grsm_dist.doe.columns import read_experiment
from grsm_dist.errors import InputError

CLEAN = "day,durée,speed,y\n1,0.5,1200,-3.25\n1,1.5,1200,4\n2,0.5,1800,5.5\n2,1.5,1800,6.125\n"
NAMES = ("y", ["durée", "speed"], "day")
HEADER, BODY = CLEAN.split("\n", 1)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CLEAN))


@pytest.fixture
def read(tmp_path):
    def read(content, *names, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_experiment(path, *names, **options)

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def assert_clean(experiment):
    assert experiment.points.tolist() == [[0.5, 1200], [1.5, 1200], [0.5, 1800], [1.5, 1800]]
    assert experiment.values.tolist() == [-3.25, 4, 5.5, 6.125]


ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CONTINENTAL,
    "decimal commas and thousands": CONTINENTAL.replace("1200", "1.200").replace("1800", "1 800"),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in CONTINENTAL.split()),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "sep line": "sep=;\n" + CONTINENTAL,
    "title": "Trial 7, spring, lab B\nDate,2024\n,,,\n" + CLEAN,
    "title with a comma over semicolons": "Trial, spring\n" + CONTINENTAL,
    "commented header": "# " + CLEAN,
    "units": f"{HEADER}\n,min,rpm,%\n{BODY}",
    "comment": f"{HEADER}\n# 2, 1, 1500, 9\n{BODY}",
    "repeated header": CLEAN.replace("2,0.5", f"{HEADER}\n2,0.5"),
    "foot": CLEAN + "Total,4,6000,12.4\nMean,1,1500,3.1\nMax,1.5,1800,6.1\nSource: lab book\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.split()),
    "stray spaces": CLEAN.replace(",", " ,\N{NO-BREAK SPACE}"),
    "upper case": CLEAN.upper(),
    "other signs": CLEAN.replace("-", "\N{MINUS SIGN}").replace("5.5", "\uff15\uff0e\uff15").replace(",4", ",+.4E1"),
    "quoted remarks": CLEAN.replace("y\n", "y,remark\n").replace("4\n", '4,"ok; see\nbook "\n'),
    "run with no response": CLEAN + "2,1,1500,NA\n",
    "excel": workbook(notes=[["Read me"]], runs=[["Trial 7"], [], *([None, *row] for row in ROWS)]),
    "excel with numbers as text": workbook(runs=[line.split(";") for line in CONTINENTAL.split()]),
    "parquet": FRAME.set_axis([7, 3, 9, 1]).to_parquet(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    named, unnamed = read(content, *NAMES), read(content)
    assert_clean(named)
    assert (named.inputs, named.blocks) == (["durée", "speed"], ["1", "1", "2", "2"])
    assert [name.lower() for name in (*unnamed.inputs, unnamed.response)] == HEADER.split(",")
    assert np.array_equal(unnamed.points[:, 1:], named.points)


REFUSED = [
    ("", "is empty"),
    (HEADER, "holds no table"),
    (BODY, "needs a header row"),
    (b"\x89PNG\0\0\1\2\3", "is not text"),
    (CLEAN.encode("utf-16")[:-1], "is cut short"),
    (b"\xd0\xcf\x11\xe0\0", "old .xls"),
    (SAVED["excel"][:900], "is damaged"),
    (SAVED["parquet"][:900], "cannot be read as Parquet"),
    (CLEAN.replace("speed", "sped"), "no column speed. Did you mean sped?"),
    (CLEAN.replace("day", "y,day").replace("\n1", "\n1,1").replace("\n2", "\n2,2"), "1 and 5 are both named y"),
    (CLEAN.replace("5.5", "5.5 kg"), "line 4: y is '5.5 kg', which is not a number"),
    (CLEAN.replace("5.5", "10²"), "not a number"),
    (CLEAN.replace("5.5", "inf"), "not a number"),
    (CLEAN.replace("5.5", "1e999"), "outside the sizes"),
    (CLEAN.replace("5.5", "(5.5)"), "Write it as -5.5 or as 5.5"),
    (CLEAN.replace("2,0.5", "2,"), "line 4: durée has no value"),
    (CLEAN.replace("2,0.5", ",0.5"), "line 4: day has no value"),
    (CLEAN.replace(".", ","), "line 2 has 6 cells, and the header on line 1 has 4"),
    (SAVED["quoted remarks"].replace('book "', "book"), "line 3 has a cell that does not end"),
    (CLEAN + "speed,durée,y,day\n1500,1,7,2\n", "line 6 .* second table"),
    ("day;durée;speed;y\n1;1;1.200;3\n1;2;1.800;4\n", "line 2: speed is 1.200, which is ambiguous"),
    ("day\tdurée\tspeed\ty\n1\t1\t1,200\t3\n1\t2\t1,800\t4\n", "may mean 1.2 or 1200"),
    (workbook(runs=[*ROWS, [2, 1, 1500, "=D2+D3"]]), "row 6: y is a formula with no stored value"),
    (workbook(May=ROWS, June=ROWS), "sheets May, June. Choose one with --sheet"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_doubtful_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"runs.csv: .*{message}"):
        read(content, *NAMES)


def test_rows_that_are_left_out_are_named(read):
    assert read(CLEAN + "2,1,1500,\nMean,1,1500,3\n", *NAMES).notes == (
        "Left out line 7: not a run.",
        "Left out line 6: no value of y.",
    )


def test_a_guess_at_the_decimal_mark_is_noted(read):
    experiment = read("x;y\n1;1,250\n2;2,500\n", "y", ["x"])
    assert experiment.values.tolist() == [1.25, 2.5]
    assert "1,250 was read as a number with three decimals" in experiment.notes[0]


def test_the_names_asked_for_settle_the_code_page(read):
    experiment = read(CLEAN.replace("durée", "время").encode("cp1251"), "y", ["Время", "speed"])
    assert_clean(experiment)
    assert "cp1251" in experiment.notes[0]


def test_a_name_typed_under_an_ascii_locale_is_found(read):
    assert_clean(read(CLEAN, "y", ["durée".encode().decode("ascii", "surrogateescape"), "speed"]))


def test_letter_case_tells_columns_apart_where_it_must(read):
    assert read("t,T,y\n1,2,3\n4,5,6\n", "y", ["T"]).points.tolist() == [[2], [5]]


def test_block_labels_differ_in_more_than_spelling(read):
    assert read("b,x,y\nMon,1,2\nMON ,2,3\n1,3,4\n1.0,4,5\n", block="b").blocks == ["Mon", "Mon", "1", "1"]


def test_defaults_leave_out_bookkeeping_and_take_a_block_column(read):
    experiment = read("Run Order,Block,who,x,fixed,y\n1,1,A,5,7,2\n2,2,B,6,7,3\n")
    assert (experiment.response, experiment.inputs, experiment.block) == ("y", ["x"], "Block")
    assert "left out Run Order, who, fixed" in experiment.notes[-1]


def test_a_typing_error_does_not_drop_a_default_input(read):
    with pytest.raises(InputError, match="line 3: speed is '12OO'"):
        read(CLEAN.replace("1200,4", "12OO,4"))


def test_a_column_has_one_role(read):
    with pytest.raises(InputError, match="Y is named twice"):
        read(CLEAN, "y", ["speed", "Y"])


def test_a_sheet_can_be_chosen(read):
    assert_clean(read(workbook(May=ROWS[:3], June=ROWS), *NAMES, sheet="june"))
    with pytest.raises(InputError, match="not an Excel workbook"):
        read(CLEAN, sheet="June")


def test_excel_without_the_extra_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"grsm-dist\[excel\]"):
        read(SAVED["excel"])


def test_single_precision_and_rounding_errors_keep_their_levels(read):
    frame = pd.DataFrame({"a": np.float32([0.1, 0.3]), "b": [0.1 + 0.2, 0.3], "y": [1, 2]})
    assert read(frame.to_parquet(), "y", ["a", "b"]).points.tolist() == [[0.1, 0.3], [0.3, 0.3]]


def test_a_folder_of_parquet_parts_is_one_table(tmp_path):
    FRAME[:2].to_parquet(tmp_path / "0.parquet")
    FRAME[2:].to_parquet(tmp_path / "1.parquet")
    assert_clean(read_experiment(tmp_path, *NAMES))
