import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.families.balancing.balance import balance

# All tables here are 3 × 4, so that they share their compiled programs.
PRIOR = pd.DataFrame([[1.0, 2, 0, 0], [3, 1, 0, 0], [1, 1, 2, 4]], list("abc"), list("wxyz"))
ROWS, COLUMNS = {"a": 4, "b": 5, "c": 11}, {"w": 6, "x": 6, "y": 3, "z": 5}


def test_gras_equals_the_reference(case):
    data, expected = case("gras")
    data = data.set_index("row")
    result = balance(data.iloc[:-1, :-1], data.iloc[:-1, -1], data.iloc[-1, :-1])
    assert_allclose(result.table, expected["expected"]["balanced"], rtol=0, atol=1e-5)


def test_totals_are_matched_by_label():
    result = balance(PRIOR, pd.Series(ROWS)[::-1], dict(reversed(COLUMNS.items())))
    assert (result.status, result.flags, result.warnings) == ("converged", (), [])
    assert result.table.sum(axis=1).to_dict() == pytest.approx(ROWS)
    assert result.table.sum().to_dict() == pytest.approx(COLUMNS)
    in_order = balance(PRIOR.to_numpy().tolist(), [4, 5, 11], np.array([6, 6, 3, 5]))
    assert_allclose(in_order.table, result.table)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["table"]["c"]["z"] == pytest.approx(5)

    regions = pd.MultiIndex.from_tuples([("north", "a"), ("north", "b"), ("south", "a")])
    nested = balance(PRIOR.set_axis(regions), pd.Series([4, 5, 11], regions)[::-1], COLUMNS)
    pd.testing.assert_frame_equal(nested.table, result.table.set_axis(regions))


def test_fixed_cells_and_noise_by_label():
    settings = {"fixed": {("a", "z"): 1, ("c", "w"): 0.5}, "row_noise": pd.Series({"c": 0.2})}
    result = balance(PRIOR, ROWS | {"c": 12}, COLUMNS, **settings)
    assert (result.table.loc["a", "z"], result.table.loc["c", "w"]) == (1, 0.5)
    assert result.row_errors.to_dict() == pytest.approx({"a": 0, "b": 0, "c": 1})
    failed = balance(PRIOR, ROWS | {"c": 15}, COLUMNS, **settings)
    assert "their noise leaves a gap of 1." in failed.message
    failed = balance(PRIOR, ROWS | {"a": 0.5, "c": 14}, COLUMNS, **settings)
    assert re.match("Row 'a' must add up to.* -0.5 outside the fixed cells", failed.message)


@pytest.mark.parametrize(
    ("cells", "totals", "message", "at_fault"),
    [
        ({}, {"a": 5}, "row totals add up to 21 and the column totals to 20. They differ by 1", ""),
        ({}, {"a": 9, "c": 6}, "Columns 'y' and 'z' must add up to 8, but .* row 'c', .* 6", "cyz"),
        ({"ax": 0}, {"a": 7, "b": 2}, "Row 'a' must add up to 7, but .* column 'w', .* 6", "aw"),
        ({}, {"a": 7, "b": 0, "c": 13, "w": 0, "z": 11}, "Row 'a' .* 'w' and 'x'", "awx"),
        ({"aw": 0, "ax": 0}, {}, "Row 'a' must add up to 4, but the prior has only zeros", "a"),
        ({"cz": -4}, {}, "Column 'z' must add up to 5, but the prior has no positive cell", "z"),
        (
            {"ax": -1},
            {"a": 7, "b": 2},
            "Row 'a' .* its positive cells lie only in column 'w'",
            "aw",
        ),
    ],
)
def test_impossible_totals_say_why(cells, totals, message, at_fault):
    prior, totals = PRIOR.copy(), pd.Series(ROWS | COLUMNS | totals)
    for (row, column), value in cells.items():
        prior.loc[row, column] = value
    result = balance(prior, totals[:3], totals[3:])
    assert (result.status, result.converged) == ("infeasible", False)
    assert re.search(message, result.message), result.message
    assert result.rows_at_fault + result.columns_at_fault == list(at_fault)
    assert result.to_dict()["table"] is None
    with pytest.raises(ej.FitError, match="infeasible"):
        result.table.sum()


def test_cells_that_are_driven_to_zero_are_named():
    with pytest.warns(UserWarning, match="row 'c', column 'w', and 1 more, to zero"):
        result = balance(PRIOR, {"a": 6, "b": 6, "c": 8}, COLUMNS)
    assert result.flags == ("at_edge",)
    assert_allclose(result.table.loc["c"], [0, 0, 3, 5], atol=1e-8)
    assert balance(PRIOR, ROWS, COLUMNS, max_iterations=2).status == "not_converged"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"row_totals": {"a": 4, "b": 5}}, "row_totals: there is no total for row 'c'"),
        ({"row_totals": ROWS | {"C": 1}}, "row_totals: the table has no row 'C'. Did you mean 'c'"),
        ({"row_totals": [1, 2]}, "row_totals: expected a Series by label, or 3 values"),
        ({"column_totals": COLUMNS | {"x": None}}, "column_totals: column 'x' has no value"),
        ({"prior": PRIOR.mask(PRIOR == 4)}, "prior: the cell in row 'c', column 'z' has no value"),
        ({"prior": PRIOR.replace(4, "four")}, "holds 'four', which is not a finite number"),
        ({"prior": PRIOR.set_axis(list("aab"))}, "prior: there is more than one of row 'a'"),
        ({"prior": [[1, 2], [3]]}, "prior: expected a DataFrame or a matrix"),
        ({"prior": -PRIOR, "method": "shares"}, "column 'w' is negative, and so has no share"),
        ({"method": "shares", "column_noise": 0.1}, "column_noise: this applies only to"),
        ({"method": "ras"}, "method: expected 'flows' or 'shares'"),
        ({"row_noise": -0.1}, "row_noise: expected a share of each total"),
        ({"row_noise": {"sigmas": 3}}, "row_noise: one total has no standard deviation"),
        ({"fixed": {("a", "v"): 1}}, "fixed: the table has no column 'v'"),
        ({"weight": 1}, "weight: expected a value below 1"),
    ],
)
def test_faulty_input_gets_one_message(changes, message):
    with pytest.raises(ej.InputError, match=message):
        balance(**{"prior": PRIOR, "row_totals": ROWS, "column_totals": COLUMNS} | changes)


def test_fit_points_to_balance():
    with pytest.raises(ej.InputError, match=r"ej\.balance"):
        ej.fit("w ~ x", PRIOR, kind="balance")


@pytest.mark.slow
def test_an_unbounded_support_has_only_the_bounds_that_it_states():
    far = ROWS | {"c": 14}
    normal = balance(PRIOR, far, COLUMNS, row_noise={"distribution": "normal", "sd": 0.02})
    assert (normal.row_errors.sum(), normal.flags) == (pytest.approx(3), ())
    over = {"distribution": "exponential", "lower": 0, "mean": 0.02}
    assert balance(PRIOR, far, COLUMNS, row_noise=over).row_errors.min() > 0
    assert "gap of 1." in balance(PRIOR, ROWS | {"c": 10}, COLUMNS, row_noise=over).message
