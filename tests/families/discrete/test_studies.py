import numpy as np
import pytest

import entropy_jax as ej

TRANSITIONS = {
    "a": {"a": 0.7, "b": 0.3},
    "b": {"a": 0.2, "b": 0.5, "c": 0.3},
    "c": {"a": 0.4, "c": 0.6},
}
CHOICES = {
    "kind": "multinomial",
    "n": 400,
    "coefficients": {"b": {"Intercept": 0.5, "x": 1}, "c": {"x": -1}},
}
CHAIN = {"kind": "markov", "transitions": TRANSITIONS, "periods": 5, "individuals": 200}


def study(design, **estimator):
    settings = {"seed": 2006, "replications": 200, "statistics": ["bias", "coverage", "rmse"]}
    return settings | {"design": design, "estimators": {"one": estimator}}


def summary(tmp_path, *design, **estimator):
    found = ej.run(study(*design, **estimator), out=tmp_path, progress=False, report=False).summary
    assert not found.n_failed.any()
    return found.set_index(["statistic", "parameter"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "estimator", "count"),
    [
        (CHOICES, {"kind": "gme-multinomial"}, 4 + 3),
        (CHAIN, {"kind": "markov", "prior": TRANSITIONS}, 9),
        (
            CHAIN | {"coefficients": {"b": {"c": {"x": 1}, "b": {"x": 0.3}}}},
            {"kind": "markov", "prior": TRANSITIONS},
            8 + 9 + 9,
        ),
    ],
)
def test_large_samples_find_the_truth_and_cover_it(tmp_path, design, estimator, count):
    found = summary(tmp_path, design, **estimator)
    bias, rmse = found.value["bias"], found.value["rmse"]
    assert len(bias) == count
    assert (bias.abs() <= 0.3 * rmse).all()
    assert rmse.max() < 0.3
    assert found.value["coverage"][rmse > 0].between(0.89, 0.995).all()


@pytest.mark.slow
def test_exact_shares_give_the_matrix_in_every_replication(tmp_path):
    design = CHAIN | {"observe": "shares", "individuals": None, "initial": {"a": 1}}
    found = summary(tmp_path, design, kind="markov", noise=False)
    assert np.all(found.value["rmse"] < 1e-9)


@pytest.mark.parametrize(
    ("design", "estimator", "message"),
    [
        (CHOICES, {"kind": "markov"}, "Use the design markov"),
        (CHAIN, {"kind": "gme-multinomial"}, "Use the design multinomial"),
        (CHOICES, {"kind": "gme-multinomial", "base": "b"}, "against 'base'"),
        (CHOICES | {"base": "b"}, {"kind": "gme-multinomial"}, "base category has no coefficients"),
        (CHAIN, {"kind": "markov", "time": "year"}, "only to a fit to data"),
        (CHAIN | {"individuals": None}, {"kind": "markov"}, "histories need this"),
        (
            CHAIN | {"transitions": TRANSITIONS | {"a": {"a": 0.5}}},
            {"kind": "markov"},
            "sum to 0.5",
        ),
        (CHAIN | {"coefficients": {"a": {"d": {"x": 1}}}}, {"kind": "markov"}, "no state 'd'"),
    ],
)
def test_bad_studies(design, estimator, message):
    with pytest.raises(ej.InputError, match=message):
        ej.Study(study(design, **estimator))
