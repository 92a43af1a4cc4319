import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.tuning.coordinates import Coordinates
from entropy_jax.tuning.risk import Risk
from entropy_jax.tuning.search import BoxSearch
from entropy_jax.tuning.tune import tune

STRETCH, SIGMAS = "estimators.gme.stretch", "estimators.gme.error_support.sigmas"
STUDY = {
    "replications": 200,
    "design": {"kind": "linear", "n": 10, "coefficients": {"x": 0.4, "z": -0.4}},
    "estimators": {
        "gme": {
            "kind": "gme",
            "supports": {"default": [-10, 0, 10]},
            "error_support": {"sigmas": 5, "scale": "population"},
        }
    },
    "parameters": {"both": ["x", "z"]},
    "statistics": ["risk"],
}


@pytest.mark.slow
def test_the_gradient_agrees_with_differences_of_whole_fits():
    study = ej.Study(STUDY)
    coordinates = Coordinates(study, {STRETCH: (0.05, 3), SIGMAS: (1, 9)})
    with compiler.numerics():
        risk = Risk(study.units[0], ["x", "z"], range(40), keep=True)
        found = risk.with_gradient(
            coordinates.estimator(coordinates.start), coordinates.differences(coordinates.start)
        )

        def loss(step):
            return risk.losses(coordinates.estimator(coordinates.start + step)).mean()

        expected = [loss(0), *((loss(h) - loss(-h)) / 2e-4 for h in 1e-4 * np.eye(2))]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_tuned_value_beats_its_neighbours_and_the_gain_is_that_of_fresh_draws(tmp_path):
    found = tune(STUDY, {STRETCH: (0.02, 3)})
    best = found.settings[STRETCH]
    sweep = {STRETCH: [0.9 * best, best, 1.1 * best, 1], "replications": [200, 400]}
    run = ej.run(STUDY | {"sweep": sweep}, out=tmp_path, report=False, progress=False)
    seen, whole = run.summary["value"].to_numpy().reshape(4, 2).T
    assert seen.argmin() == 1
    fresh = 2 * whole - seen
    np.testing.assert_allclose([found.after, found.before], fresh[[1, 3]], rtol=1e-8)
    assert found.gain > 2 * found.gain_mcse > 0
    assert found.converged
    assert found.admissible


@pytest.mark.slow
def test_settings_that_lose_replications_are_never_chosen(tmp_path):
    # Large coefficients gain from a narrower error support, until samples become infeasible.
    study = ej.Study(STUDY, {"design.coefficients": {"x": 8, "z": -8}})
    best = tune(study, {SIGMAS: (0.5, 9)}).settings[SIGMAS]
    sweep = {"sweep": {SIGMAS: [0.5, best]}}
    run = ej.run(study, overrides=sweep, out=tmp_path, report=False, progress=False)
    assert best < 5
    assert [count > 0 for count in run.summary["n_failed"]] == [True, False]


def test_truths_are_averaged():
    truths = [{}, {"design.coefficients.x": 2}]
    found = tune(STUDY, {STRETCH: (0.02, 3)}, truths=truths, max_evaluations=2)
    assert found.by_truth["before"].nunique() == 2
    assert found.gain == pytest.approx(found.by_truth["gain"].mean())
    assert "before it converged" in str(found)


def test_the_search_slides_along_a_wall():
    def objective(point):
        miss = point - [0.1, 0.7]
        return (miss @ miss, 2 * miss) if point[0] > 0.4 else None

    search = BoxSearch(objective, lambda point: point[0] > 0.4, np.array([0.9, 0.1]))
    assert search.run(60)
    assert 0.4 < search.best[0] < 0.43
    assert search.best[1] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "keywords", "message"),
    [
        ([STRETCH], {}, "give each one's bounds"),
        ({"design.n": (5, 50)}, {}, "only an estimator's settings"),
        ({"estimators.gme.strech": (1, 2)}, {}, "mean 'stretch'"),
        ({"estimators.gme.max_iterations": (1, 900)}, {}, "continuous number"),
        ({STRETCH: (2, 3)}, {}, "around the study's value, 1"),
        ({STRETCH: (-1, 3)}, {}, "bounds allow a faulty"),
        ({"estimators.gme.supports.default.0": (-20, -1)}, {}, "another form"),
        ({STRETCH: (1, 2)}, {"truths": [{"seed": 3}]}, "only parts of the design"),
        ({STRETCH: (1, 2)}, {"truths": [{}, {}]}, "appears twice"),
        ({STRETCH: (1, 2)}, {"truths": [{"design.coefficients.x": 90}]}, "fits fail at the study"),
    ],
)
def test_faults_are_named(settings, keywords, message):
    with pytest.raises(ej.InputError, match=message):
        tune(STUDY, settings, **keywords)
