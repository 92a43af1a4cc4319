import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from entropy_jax.data.formulas import build
from entropy_jax.data.tables import read_regressors, read_table
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import InputError

FORMULA = "coût ~ x + zone"
CLEAN = "coût,x,zone\n1234.5,0.125,Süd\n20,-1.5,Nord\n7.25,,Nord\n3100,2,Süd\n9,4.375,Nord\n"
EXPECTED = [[1234.5, 1, 0.125, 1], [20, 1, -1.5, 0], [3100, 1, 2, 1], [9, 1, 4.375, 0]]
FRAME = pd.DataFrame(
    {
        "coût": [1234.5, 20, 7.25, 3100, 9],
        "x": [0.125, -1.5, None, 2, 4.375],
        "zone": ["Süd", "Nord", "Nord", "Süd", "Nord"],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "one old byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "semicolons": EUROPEAN,
    "full-width": CLEAN.translate(str.maketrans("0123456789.-", "０１２３４５６７８９．－")),
    "some full-width": CLEAN.replace("20,-1.5", "２０,－１．５"),
    "arabic digits": CLEAN.translate(str.maketrans("0123456789.", "٠١٢٣٤٥٦٧٨٩٫")),
    "grouped": EUROPEAN.replace("1234", "1.234").replace("3100", "3.100"),
    "spaced groups": EUROPEAN.replace("1234", "1\xa0234"),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"').replace("-1.5", "−1.5"),
    "declared": "sep=;\n" + EUROPEAN,
    "title": "Costs, by zone, 2020\nDraft\n\n" + CLEAN,
    "padded title": "Costs,,\nYear:,2020,\n,,\n" + CLEAN,
    "comments": f"# made, by, hand\n{HEADER}\n# more\n{BODY}",
    "units": f"{HEADER}\nEUR,kg,\n{BODY}",
    "notes": CLEAN + "\nSource: survey, 2020\nAll rights reserved\n",
    "blanks": "".join(f",{line.replace(',', ',,', 1)},\n\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " , "),
    "repeated header": CLEAN.replace("3100", f"{HEADER}\n3100"),
    "spaces": CLEAN.replace(",,", ",.,").replace(",", "   "),
    "row names": "".join(
        f"{i or ''}\t{line}\n".lstrip("\t")
        for i, line in enumerate(CLEAN.replace(",", "\t").splitlines())
    ),
    **{mark: CLEAN.replace(",,", f",{mark},") for mark in ["NA", ".", "..", "#N/A", "-", ".a"]},
}


@pytest.fixture
def read(tmp_path):
    def call(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, DataFile.parse(options))

    return call


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def check(table):
    dataset = build(FORMULA, table)
    assert dataset.model.variables == ("coût", "Intercept", "x", "zone[T.Süd]")
    assert dataset.values.tolist() == EXPECTED
    assert dataset.dropped == 1


@pytest.mark.parametrize("way", SAVED)
def test_text_gives_the_same_numbers_however_it_was_saved(read, way):
    check(read(SAVED[way]))


@pytest.mark.parametrize("name", ["a.XLSX", "a.Dta", "a.PARQUET", "workbook.csv"])
def test_other_formats(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        if name.lower().endswith("dta"):
            FRAME.to_stata(file, write_index=False, version=118)
        elif name.endswith("PARQUET"):
            FRAME.set_index("zone").to_parquet(file)
        else:
            FRAME.to_excel(file, index=False, startrow=2, startcol=1, engine="openpyxl")
    check(read_table(tmp_path / name))


def test_labels_stay_numbers_in_an_old_stata_file(tmp_path):
    labels = {"a": {0: "no", 1: "yes"}}
    pd.DataFrame({"a": [0, 1]}).to_stata(tmp_path / "a.DTA", value_labels=labels, version=114)
    assert read_table(tmp_path / "a.DTA").a.tolist() == [0, 1]


@given(
    st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=3),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", "."), (" ", ".")]),
)
def test_every_digit_is_kept(tmp_path_factory, numbers, marks):
    table = pd.DataFrame({"a": numbers, "b": 0.5})
    path = tmp_path_factory.getbasetemp() / "digits.txt"
    table.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert_array_equal(read_table(path), table)


def test_rows_are_numbered_as_the_user_sees_them(read):
    table = read('Title\n\ny,x,note\n1,2,"two\nlines"\n\n3,4,a\n5,oops,b\n6,7,c\n')
    assert table.index.tolist() == [4, 7, 8, 9]
    with pytest.raises(InputError, match=r"data.csv, line 8: 'x' holds 'oops'"):
        build("y ~ x", table)


def test_percentages_truth_values_and_marked_names(read):
    table = read("a,b,c,d\n12.5%,TRUE,#one,\n7%,false,#two,3\n")
    assert table[["a", "b"]].to_numpy().tolist() == [[0.125, 1], [0.07, 0]]


@pytest.mark.parametrize(
    ("content", "message", "options", "x"),
    [
        ("y;x\n1;1,234\n2;5\n", "line 2: 'x' holds 1,234.*data.decimal", {"decimal": ","}, 1.234),
        ("y;x\n1;1.234\n2;5\n", "data.decimal", {"decimal": ","}, 1234),
        ("y\tx\n1\t1.234\n2\t950\n", "data.decimal", {"decimal": "."}, 1.234),
        ('y,x\n1,"1,234"\n2,5\n', "data.decimal", {"decimal": "."}, 1234),
        ("y x\n1,5 2,5\n2,5 3,5\n", "line 2: split at ','", {"delimiter": "space"}, 2.5),
        ("n,y,x\na,1,2\nb,2,3\nc,4,4\nTotal,7,9\n", "totals.*data.skip to 5", {"skip": 5}, 2),
        ("a,b\ny,x\n1,2\n3,4\n", "from line 1; data.header", {"header": 2}, 2),
        ("y,x\n1,2\n3,void\n4,5\n", "line 3: 'x' holds 'void'", {"missing": "void"}, 2),
    ],
)
def test_a_doubt_is_named_and_an_option_settles_it(read, content, message, options, x):
    with pytest.raises(InputError, match=message):
        build("y ~ x", read(content))
    assert build("y ~ x", read(content, **options)).values[0, 2] == x


def test_a_doubt_in_an_unused_column_is_no_fault(read):
    assert len(build("y ~ x", read("y;x;a;b;b\n1;2;1,234;#REF!;1\n2;5;3;1;1\n")).values) == 2


def test_another_code_page(read):
    content = "цена,x\n1,2\n3,4\n".encode("cp1251")
    with pytest.raises(InputError, match=r"data\.encoding"):
        build("цена ~ x", read(content))
    assert read(content, encoding="cp1251")["цена"].tolist() == [1, 3]


def test_own_missing_marks_replace_those_among_words(read):
    content = "y,zone\n-999.0,EU\n2,NA\n"
    assert read(content).isna().to_numpy().tolist() == [[False, False], [False, True]]
    assert read(content, missing=-999).isna().to_numpy().tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("y,x\n", "no data follow"),
        ("1,2\n3,4\n", "numbers, not names"),
        ("y,x\n1,2\n3,4,5\n6,7\n", "line 3: .* 3 values and the header 2"),
        ("y,x,z\n1,2,3\n3,4\n6,7,8\n", "line 3: .* 2 values and the header 3"),
        ('y,x,z\n1,2,a\n3,4,"b\n6,7,c\n', 'line 3: a " opens here'),
        ("y,x,x\n1,2,3\n", "2 columns are named 'x'"),
        ("y,x\n1,#DIV/0!\n2,3\n", "line 2: 'x' holds the spreadsheet error"),
        ("y;x\n1;0.5\n2;1.5\n3;2,5\n", "line 4: 'x' holds 2,5"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .* workbook"),
        (b"PK\x03\x04 cut short", "cannot be read as xlsx"),
        (b"PAR1 cut short", "cannot be read as Parquet"),
        (b"<stata_dta> cut short", "cannot be read as Stata"),
        (np.random.default_rng(0).bytes(999), "not text"),
    ],
    ids=range(14),
)
def test_faulty_files(read, content, message):
    with pytest.raises(InputError, match=message):
        build("y ~ x", read(content))


def test_sheets(tmp_path):
    rows = [["Title"], [], ["y", "x"], [1.234, "2,5"], [2, 1.125], [3, "=A4"], [5, 1e-7]]
    path = workbook(tmp_path / "a.xlsx", notes=[["About"]], data=rows)
    with pytest.raises(InputError, match=r"sheet 'data', row 6: 'x' holds a formula"):
        build("y ~ x", read_table(path))
    table = read_table(path, DataFile(skip=[6]))
    assert table.to_numpy().tolist() == [[1.234, 2.5], [2, 1.125], [5, 1e-7]]
    workbook(path, first=rows, second=[["y"], [7], [8], [9]])
    with pytest.raises(InputError, match=r"'first', 'second' each hold a table.*data.sheet"):
        read_table(path)
    assert read_table(path, DataFile(sheet="second")).y.tolist() == [7, 8, 9]
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(path, DataFile(sheet="secnd"))
    with pytest.raises(InputError, match="delimiter does not apply"):
        read_table(path, DataFile(delimiter=";"))


def test_fixed_regressors_need_every_number(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text(EUROPEAN, "utf-16")
    assert read_regressors(path, ["coût"]) == {"coût": FRAME["coût"].tolist()}
    with pytest.raises(InputError, match="line 4: 'x' has no number"):
        read_regressors(path, ["x"])
