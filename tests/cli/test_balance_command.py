import io
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.families.balancing.totals import read_vector, read_with_totals
from entropy_jax.specs.data_file import DataFile

TABLE = """\
sector,01,02,=A1,NA,Total
01,1,2.5,,-,4
@b,3,1,0,0,5
# 3,1,1,2,4,11
Total,6,6,3,5,
"""
BARE = "\n".join(line.rpartition(",")[0] for line in TABLE.splitlines()[:-1])
ROWS, COLUMNS = ["01", "@b", "# 3"], ["01", "02", "=A1", "NA"]


def write(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return name


def test_a_table_is_balanced_to_its_margins_and_labels_stay_text(command):
    status, out, err = command("balance", write("t.csv", TABLE))
    assert (status, err, out.splitlines()[0]) == (0, "", "sector,01,02,'=A1,NA")
    table = pd.read_csv(io.StringIO(out), dtype={"sector": str}).set_index("sector")
    assert list(table.index) == ["01", "'@b", "# 3"]
    assert_allclose([*table.sum(axis=1), *table.sum()], [4, 5, 11, 6, 6, 3, 5])

    assert command("balance", "t.csv", "--out", "new/out.csv") == (0, "", "")
    assert Path("new/out.csv").read_text("utf-8") == out
    files = [
        *("--row-totals", write("r.csv", "@b,5\n# 3,11\n01,4\n")),
        *("--column-totals", write("c.csv", "NA,=A1,02,01\n5,3,6,6\n")),
    ]
    status, out, err = command("balance", "new/out.csv", *files, "--json")
    again = pd.DataFrame(json.loads(out)["table"]).T
    assert (status, list(again.index), list(again)) == (0, ROWS, COLUMNS)
    assert_allclose(again, table)
    assert "'Total' of t.csv is taken for old totals" in command("balance", "t.csv", *files)[2]


def test_fixed_cells_and_noise_come_from_files(command):
    options = "--fixed", write("f.csv", ",NA\n@b,1\n"), "--row-noise", write("n.csv", "01,50%\n")
    table = write("t.csv", TABLE.replace("-,4", "-,5"))
    record = json.loads(command("balance", table, *options, "--json")[1])
    assert (record["table"]["@b"]["NA"], record["row_errors"]["01"]) == (1, pytest.approx(1))


def test_noisy_totals_are_not_said_to_be_met(command):
    result = ej.balance([[1, 2], [3, 4]], [3, 7], [4.1, 6.1], row_noise=0.05)
    assert_allclose(result.table.sum(axis=1), [3.03, 7.17], atol=0.005)
    reached = result.table.iloc[1].sum()
    assert result.message == (
        f"Noise moved 2 of the 2 row totals, by up to {100 * (reached / 7 - 1):.3g}%: row '1' adds "
        f"up to {reached:.7g} in place of 7. "
        "Every other total is met to 1e-10 of its row or column."
    )
    table = write("t.csv", ",a,b,Total\nc,1,2,3\nd,3,4,7\nTotal,4.1,6.1,\n")
    status, _, err = command("balance", table, "--row-noise", "0.05")
    assert (status, err) == (0, result.message.replace("row '1'", "row 'd'") + "\n")


def test_no_solution_exits_with_one_and_writes_nothing(command):
    table = write("t.csv", TABLE.replace("-,4", "-,5"))
    status, out, err = command("balance", table, "--out", "out.csv", "--json")
    assert (status, json.loads(out)["status"]) == (1, "infeasible")
    assert err.startswith("infeasible: The row totals add up to 21")
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE, "--out ./t.csv", "this is one of the inputs"),
        (TABLE, "--out link.csv", "this is one of the inputs"),
        (TABLE, "--out t.xlsx", "the table is written as CSV"),
        (TABLE, "--method ras", "--method: expected 'flows' or 'shares'"),
        (TABLE, "--row-totals none.csv", "none.csv: no such file"),
        (BARE, "", "the row totals are missing, as the last column is 'NA'"),
        (TABLE.replace("2.5", "n/a"), "", "line 2: '02' holds 'n/a', which is not a number"),
        (TABLE.replace("2.5", "2,5"), "", "line 2: this has 6 cells under 5 labels"),
        (TABLE.replace("@b", "01"), "", "line 3: the label '01' appears twice"),
        (TABLE.replace("@b", ""), "", "line 3: this row has no label"),
        (TABLE.replace(",11", ","), "", "t.csv: row '# 3' has no value"),
        (TABLE.replace(",", ";").replace("2.5", "2.500"), "", "Set --decimal"),
        ("", "", "there is no table here"),
    ],
)
def test_faulty_input_exits_with_two(command, text, options, message):
    Path("link.csv").symlink_to(write("t.csv", text))
    status, out, err = command("balance", "t.csv", *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert Path("t.csv").read_text("utf-8") == text


def test_labels_in_a_guessed_encoding_come_with_a_warning(command):
    table = write("t.csv", TABLE.replace("@b", "łąka"), "cp1250")
    assert "set --encoding" in command("balance", table)[2]
    status, out, err = command("balance", table, "--encoding", "cp1250")
    assert (status, "łąka" in out, err) == (0, True, "")


def test_a_table_is_read_however_it_was_saved(tmp_path):
    european = TABLE.replace(",", ";").replace(".", ",")
    paths = [
        write(tmp_path / "a.csv", f"Flows in 2020\n\n{european}\nSource: a survey\n", "utf-16"),
        write(tmp_path / "b.csv", TABLE.replace("sector", "").replace("5,\n", "5\n")),
        write(tmp_path / "d.csv", TABLE.replace("Total\n", "Total\n,EUR,EUR,EUR,EUR,EUR\n")),
        tmp_path / "c.xlsx",
    ]
    book = openpyxl.Workbook()
    for row in [[], *(["", *line.split(",")] for line in TABLE.replace("=", "'=").splitlines())]:
        book.active.append(row)
    book.save(paths[-1])
    for path in paths:
        table, rows, columns, notes = read_with_totals(path, DataFile(), (None, None))
        assert (list(table.index), list(table), notes) == (ROWS, COLUMNS, [])
        assert [*table.iloc[0], *rows, *columns] == [1, 2.5, 0, 0, 4, 5, 11, 6, 6, 3, 5]


@pytest.mark.parametrize(
    "text",
    [
        "a,1\nb,2",
        "sector,total\na,1\nb,2",
        ",0\na,1\nb,2",
        "sector,2020\na,1\nb,2",
        ",a,b\nsum,1,2",
    ],
)
def test_totals_may_run_down_or_across(tmp_path, text):
    found = read_vector(write(tmp_path / "v.csv", text), DataFile(), ["b", "a"])
    assert found.to_dict() == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([",", ","], ["", ""]),
        (["code,", ","], ["", ""]),
        (["Unit,EUR\n,", ","], ["", ""]),
        (["", ""], [",Checked by", ",Ann"]),
        (["", ""], [",Remarks", ""]),
        ([",", ","], ["", ",,see note 2"]),
    ],
)
def test_empty_columns_and_remarks_around_a_table_are_skipped(tmp_path, before, after):
    def dressed(name, text):
        lines = enumerate(text.splitlines())
        return write(tmp_path / name, "\n".join(before[i > 0] + s + after[i > 0] for i, s in lines))

    table, rows, columns, notes = read_with_totals(dressed("t", TABLE), DataFile(), (None, None))
    assert (list(table.index), list(table), notes) == (ROWS, COLUMNS, [])
    assert [*table.iloc[0], *rows, *columns] == [1, 2.5, 0, 0, 4, 5, 11, 6, 6, 3, 5]
    found = read_vector(dressed("v", "sector,2020\na,1\nb,2"), DataFile(), ["b", "a"])
    assert found.to_dict() == {"a": 1, "b": 2}


def test_a_slipped_cell_is_no_remark_and_a_cell_is_no_label(command):
    slipped = TABLE.replace("Total\n", "Total,Remarks\n").replace("2.5", "2,5")
    assert command("balance", write("t.csv", slipped))[0] == 2
    unlabelled = write("t.csv", "sector,a,b,Total\n,1,2,3\n,4,5,9\n,5,7,12\n")
    assert "line 2: this row has no label" in command("balance", unlabelled)[2]


def test_full_width_digits_are_numbers_and_labels_keep_theirs(tmp_path):
    text = TABLE.replace("2.5", "－２．５").replace(",11", ",１１").replace("@b", "１")
    table, rows, *_ = read_with_totals(write(tmp_path / "t.csv", text), DataFile(), (None, None))
    assert (table.loc["01", "02"], rows.to_dict()) == (-2.5, {"01": 4, "１": 5, "# 3": 11})
