import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import entropy_jax as ej

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RANDOM = np.random.default_rng(17)
TABLE = pd.DataFrame(RANDOM.uniform(0.2, 0.8, (30, 3)), columns=["y", "x", "z"]).assign(
    rest=lambda table: 1 - table.y,
    plan=RANDOM.choice(["none", "private"], 30),
    year=range(1990, 2020),
)
INPUTS = {"K": {"price": "x", "share": "y"}, "L": {"price": "z", "share": "rest"}}


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ x + plan + year", "kind": "ols"},
        {"formula": "plan ~ x", "kind": "gme-multinomial"},
        {"formula": "plan ~ 1", "kind": "markov", "time": "year"},
        {"inputs": INPUTS, "kind": "fourier", "order": 0},
    ],
    ids=lambda settings: settings["kind"],
)
@pytest.mark.slow
def test_one_row_may_be_a_series_or_single_values(settings):
    table = TABLE.set_index(["x", "year"])
    fit, row = ej.fit(data=table, **settings), TABLE.plan.eq("none").argmax()
    expected = fit.predict(TABLE).iloc[[row]]
    assert np.isfinite(expected).all(axis=None)
    for one in (table.iloc[row], TABLE.iloc[row], TABLE.iloc[row].to_dict()):
        assert_allclose(fit.predict(one), expected)


def test_a_row_brings_its_label_but_a_row_number_is_no_year():
    table = TABLE.set_index("year")
    fit = ej.fit("y ~ x + plan + year", table, kind="ols")
    assert fit.predict(table.iloc[3]).to_dict() == pytest.approx({1993: fit.fitted_values[1993]})
    with pytest.raises(ej.InputError, match="no column 'year'"):
        fit.predict(table.reset_index(drop=True).iloc[3])
