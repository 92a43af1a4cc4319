import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import entropy_jax as ej
from entropy_jax.estimators.prediction import mechanism
from entropy_jax.fitting import resampling
from entropy_jax.specs.model import Model


def test_a_pairs_draw_is_the_fit_to_that_resample(data, gme):
    draws = gme().bootstrap(1100, seed=7).draws
    rows = np.random.default_rng(7).integers(40, size=(1100, 40))
    for number in (0, 9, 1099):
        assert_allclose(draws.loc[number], gme(data.iloc[rows[number]]).params, rtol=1e-8)
    assert_allclose(gme().bootstrap(10, seed=7).draws, draws[:10])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("residual", {}),
        ("wild", {"cov_type": "robust"}),
        ("wild", {"cov_type": "clustered", "clusters": "firm"}),
    ],
)
def test_least_squares_has_its_closed_form_bootstrap_errors(ols, method, options):
    fit = ols(debiased=False, **options)
    exact = fit.std_errors * np.sqrt(7 / 8 if "clusters" in options else 1)
    result = fit.bootstrap(20_000, method=method)
    assert_allclose(result.std_errors, exact, rtol=3 / np.sqrt(2 * 20_000))
    assert_allclose(result.conf_int(0.9), np.quantile(result.draws, [0.05, 0.95], axis=0).T)


def test_clusters_are_drawn_whole(data, gme):
    draw = gme(cov_type="clustered", clusters="firm").bootstrap(2, seed=3).draws.loc[0]
    firms = np.array(list("abcdefgh"))[np.random.default_rng(3).integers(8, size=8)]
    assert_allclose(draw, gme(data.set_index("firm").loc[firms]).params, rtol=1e-8)


def test_a_hac_fit_draws_blocks(data, gme):
    result = gme(cov_type="hac").bootstrap(2, block_length=7, seed=3)
    starts = np.random.default_rng(3).integers(34, size=6)
    rows = np.concatenate([np.arange(start, start + 7) for start in starts])[:40]
    assert result.method == "block"
    assert_allclose(result.draws.loc[0], gme(data.iloc[rows]).params, rtol=1e-8)


@given(st.lists(st.integers(0, 5), min_size=2, max_size=20).filter(any))
def test_weighted_rows_are_drawn_in_proportion(counts):
    weights = np.array(counts, float)
    drawn = resampling.pairs_weights(np.random.default_rng(0), 4000, weights)
    assert (drawn.sum(axis=1) == weights.sum()).all()
    assert not drawn[:, weights == 0].any()
    assert_allclose(drawn.mean(axis=0), weights, atol=0.2)


@pytest.mark.parametrize("equations", [{"y": ["p", "x"]}, {"y": ["p", "x"], "p": ["y", "z"]}])
def test_new_errors_move_the_endogenous_variables_alone(equations):
    rng, model = np.random.default_rng(1), Model.system("ypxz", equations, ["x", "z"])
    values, params = rng.normal(size=(9, 4)), rng.normal(size=2 * len(equations))
    source, errors = mechanism(values, np.ones(9), model, params), rng.normal(size=(9, 2))
    y, p, x, z = (values + (errors - source.errors) @ source.effect).T
    assert_allclose(np.c_[x, z], values[:, 2:])
    assert_allclose(y - params[0] * p - params[1] * x, errors[:, 0])
    if len(equations) == 2:
        assert_allclose(p - params[2] * y - params[3] * z, errors[:, 1])
    else:
        first_stage = values[:, 2:] @ np.linalg.lstsq(values[:, 2:], values[:, 1])[0]
        assert_allclose(p - first_stage, errors[:, 1])


def test_failed_resamples_are_counted_and_left_out(data, ols):
    fit = ols(data.assign(x2=1.0 * (data.index == 0)))
    with pytest.warns(UserWarning, match=r"of 200 resamples have no estimate \(\d+ singular\)"):
        result = fit.bootstrap(200)
    has_the_row = (np.random.default_rng(0).integers(40, size=(200, 40)) == 0).any(axis=1)
    assert result.draws.index.tolist() == np.flatnonzero(has_the_row).tolist()
    assert result.failures == {"singular": 200 - has_the_row.sum()}
    assert f"{result.n_failed} failed" in str(result)


@pytest.mark.slow
def test_leave_one_out_scores_are_those_of_separate_fits(data, gme):
    result = gme().cross_validate(stretch=[0.6, 3], weight=[0.2, 0.9], folds=40)
    for stretch, weight, mse in result.table[["stretch", "weight", "mse"]].to_numpy()[[1, 2]]:
        fits = [gme(weights=data.index != i, stretch=stretch, weight=weight) for i in range(40)]
        errors = [fit.residuals[i] for i, fit in enumerate(fits)]
        assert mse == pytest.approx(np.mean(np.square(errors)))
    assert (
        result.best == result.table.loc[result.table.mse.idxmin(), ["stretch", "weight"]].to_dict()
    )
    assert_allclose(result.fit.params, gme(**result.best).params)


def test_a_candidate_that_fails_a_fold_has_no_score(gme):
    fit = gme(error_support={"sigmas": 1})
    result = fit.cross_validate(stretch=[0.01, 1, 2], weight=0.5)
    assert result.table.mse.isna().tolist() == [True, False, False]
    assert result.table.n_failed.tolist() == [5, 0, 0]
    assert "nan" not in str(result)
    with pytest.raises(ej.FitError, match="Every candidate failed"):
        fit.cross_validate(stretch=[0.01, 0.02, 0.03])


@pytest.mark.slow
def test_endogenous_regressors_are_predicted_from_the_instruments(data):
    settings = {"exogenous": ["x2", "z1", "z2"], "cov_type": "hac"}
    result = ej.fit("y ~ x1 + x2", data, **settings).cross_validate(stretch=1, folds=2)
    instruments, squares = np.c_[np.ones(40), data.x2, data.z1, data.z2], []
    for train in (data.index < 20, data.index >= 20):
        fit = ej.fit("y ~ x1 + x2", data, exogenous=settings["exogenous"], weights=train)
        x1 = instruments @ np.linalg.lstsq(instruments[train], data.x1[train])[0]
        squares.append((data.y - fit.predict(data.assign(x1=x1)))[~train] ** 2)
    assert result.table.mse[0] == pytest.approx(np.mean(squares))


@pytest.mark.parametrize(
    ("options", "ask", "message"),
    [
        ({}, lambda fit: fit.bootstrap(method="wlid"), "Did you mean 'wild'"),
        ({}, lambda fit: fit.bootstrap(1), "^replications: "),
        ({}, lambda fit: fit.bootstrap(block_length=3), "only to the method 'block'"),
        ({}, lambda fit: fit.bootstrap(method="block", block_length=40), "shorter blocks"),
        ({"weights": "count"}, lambda fit: fit.bootstrap(method="wild"), "count once"),
        ({}, lambda fit: fit.cross_validate(folds=41), "only 40 rows"),
        ({}, lambda fit: fit.cross_validate(weight=[0.5, 2]), "^weight: "),
        ({}, lambda fit: fit.cross_validate(stretch=[]), "^stretch: "),
    ],
)
def test_wrong_requests_are_refused(gme, options, ask, message):
    with pytest.raises(ej.InputError, match=message):
        ask(gme(**options))
