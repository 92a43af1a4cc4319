"""A fit offers what it has, and explains a request for what it lacks."""

import pickle

import pytest

import entropy_jax as ej

OF_ENTROPY = {
    *("supports", "error_supports", "probabilities", "error_probabilities", "multipliers"),
    *("entropy_by_coefficient", "normalised_entropy", "normalised_error_entropy"),
    *("pseudo_rsquared", "density", "sensitivity", "cross_validate", "entropy_ratio_test"),
}
OF_INSTRUMENTS = {"first_stage", "overidentification"}


@pytest.fixture
def least_squares(data):
    return ej.fit("y ~ x1 + x2", data, kind="ols")


def lacking(fit):
    return {name for name in dir(type(fit)) if name[0] != "_" and name not in dir(fit)}


def test_least_squares_lacks_what_needs_supports(least_squares):
    assert isinstance(least_squares, ej.Fit)
    assert lacking(least_squares) == OF_ENTROPY | OF_INSTRUMENTS | {"unshrunk"}
    for name in OF_ENTROPY:
        assert not hasattr(least_squares, name)
        with pytest.raises(ej.InputError, match=r"ols has no|Use wald_test"):
            getattr(least_squares, name)


def test_every_listed_member_can_be_read(least_squares, data):
    gme = ej.fit("y ~ x1 + x2", data)
    assert lacking(gme) == {"density", *OF_INSTRUMENTS}
    for fit in (least_squares, gme):
        assert all(getattr(fit, name) is not None for name in dir(fit) if name[0] != "_")


def test_what_a_fit_lacks_depends_on_its_settings(data):
    fit = ej.fit("y ~ x1 + x2", data, cov_type="robust")
    assert lacking(fit) == {"density", "entropy_ratio_test", *OF_INSTRUMENTS}
    with pytest.raises(ej.InputError, match="this fit is robust"):
        fit.entropy_ratio_test("x1 = 0")


def test_a_failed_fit_refuses_with_a_fit_error_whatever_is_asked(data):
    fit = ej.fit("y ~ x1 + I(2 * x1)", data, kind="ols")
    assert not hasattr(fit, "supports")
    for name in ("params", "supports"):
        with pytest.raises(ej.FitError):
            getattr(fit, name)


def test_a_pickled_fit_lacks_the_same(least_squares):
    assert lacking(pickle.loads(pickle.dumps(least_squares))) == lacking(least_squares)
