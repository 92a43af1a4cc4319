import jax
import numpy as np
import pytest
from scipy import special, stats

from entropy_jax.designs import threefry
from entropy_jax.designs.linear import simulate
from entropy_jax.designs.normal import from_uniform, normal
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.errors import SettingError
from experiments.benchmarks import marsh

ROWS = 40_000
LINEAR = {"kind": "linear", "n": 5, "coefficients": {"Intercept": 1, "x1": 2, "x2": -3}}
SYSTEM = {"kind": "simultaneous", "n": 5, "equations": marsh.EQUATIONS}


def draw(settings, rows=ROWS):
    arguments = DESIGNS.parse(settings).arguments()
    return jax.device_get(
        jax.jit(lambda key: simulate(key, rows=rows, **arguments))(jax.random.key(1))
    )


def errors_of(**errors):
    data = draw(LINEAR | {"errors": errors}).data
    return data[:, 0] - data[:, 1:] @ [1, 2, -3], data


def structural_errors(data):
    return data[:, :3] - np.einsum("ngk,gk->ng", data[:, marsh.COLUMNS], marsh.TRUTH.reshape(3, 5))


@pytest.mark.parametrize(
    ("errors", "cdf"),
    [
        ({"sd": 2}, stats.norm(0, 2).cdf),
        ({"distribution": "t", "df": 5, "sd": 2}, stats.t(5, 0, 2 * 0.6**0.5).cdf),
        ({"distribution": "uniform"}, stats.uniform(-(3**0.5), 12**0.5).cdf),
        ({"distribution": "gamma", "shape": 2, "sd": 18**0.5}, stats.gamma(2, -6, 3).cdf),
        ({"distribution": "beta", "shapes": [2, 3], "sd": 0.2}, stats.beta(2, 3, -0.4).cdf),
        (
            {"distribution": "contaminated", "contaminant": {"mean": 5, "sd": 1}, "truncate": 9},
            lambda x: 0.9 * stats.norm.cdf(x) + 0.1 * stats.norm.cdf(x - 5),
        ),
        ({"truncate": 1, "sd": 3}, stats.truncnorm(-1, 1, 0, 3).cdf),
        (
            {"distribution": "contaminated", "share": 0.2},
            lambda x: 0.8 * stats.norm.cdf(x) + 0.2 * stats.norm.cdf(x / 3),
        ),
        (
            {"distribution": "contaminated", "share": 0.5, "mixing": "sum", "truncate": 2},
            stats.truncnorm(-2, 2, 0, 2.5**0.5).cdf,
        ),
    ],
)
@pytest.mark.slow
def test_errors_follow_their_distribution(errors, cdf):
    assert stats.kstest(errors_of(**errors)[0], cdf).pvalue > 0.001


def test_autocorrelated_and_heteroskedastic_errors():
    errors, data = errors_of(ar1=0.6, sd=2, heteroskedasticity={"variable": "x2", "strength": 0.4})
    steady = errors / np.exp(0.4 * data[:, 3])
    assert steady.std() == pytest.approx(2, rel=0.02)
    assert np.corrcoef(steady[1:], steady[:-1])[0, 1] == pytest.approx(0.6, abs=0.015)


def test_regressors_have_their_condition_number_mean_and_sd():
    x = draw(LINEAR | {"regressors": {"condition_number": 30, "mean": 4, "sd": 2}}).data[:, 2:]
    assert np.linalg.cond(x - 4) == pytest.approx(30, rel=0.02)
    np.testing.assert_allclose([x.mean(axis=0), x.std(axis=0)], [[4, 4], [2, 2]], rtol=0.02)


def test_a_system_satisfies_its_equations_and_reports_its_reduced_form():
    data, truth = draw(SYSTEM | {"errors": {"covariance": marsh.COVARIANCE.tolist()}})
    np.testing.assert_allclose(np.cov(structural_errors(data).T), marsh.COVARIANCE, 0.03, 0.06)
    reduced = np.linalg.lstsq(data[:, 3:], data[:, :3])[0].T
    np.testing.assert_allclose(truth, np.concatenate([marsh.TRUTH, reduced.ravel()]), atol=0.06)


def test_two_equations_can_share_their_left_hand_side():
    equations = {
        "demand": {"lhs": "q", "coefficients": {"p": -2, "income": 2}},
        "supply": {"lhs": "q", "coefficients": {"p": 0.5, "cost": -2}},
    }
    settings = SYSTEM | {"equations": equations, "endogenous": ["q", "p"]}
    q, p, _, cost, income = draw(settings).data.T
    errors = [q + 2 * p - 2 * income, q - 0.5 * p + 2 * cost]
    np.testing.assert_allclose(np.cov(errors), np.eye(2), atol=0.03)


def test_a_proxy_is_its_source_plus_normal_noise():
    y, _, x1, x2 = draw(LINEAR | {"proxies": {"x1": {"of": "x2", "sd": 0.2}}}).data.T
    columns = [(x1 - x2) / 0.2, x2, y - 1 - 2 * x1 + 3 * x2]
    np.testing.assert_allclose(np.cov(columns), np.eye(3), atol=0.03)
    assert stats.kstest(columns[0], stats.norm.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "source", "regressors", "message"),
    [
        ("x9", "x1", {}, "proxies.x9: 'x9' is not an exogenous"),
        ("x1", "y", {}, "proxies.x1.of: 'y' is not an exogenous"),
        ("x1", "x1", {}, "proxies.x1.of: 'x1' is a proxy itself"),
        ("x1", "x2", {"condition_number": 9}, "proxies: these need drawn regressors"),
    ],
)
def test_a_proxy_needs_a_drawn_source(name, source, regressors, message):
    settings = LINEAR | {"proxies": {name: {"of": source, "sd": 1}}, "regressors": regressors}
    with pytest.raises(SettingError, match=message):
        DESIGNS.parse(settings).population()


def test_padding_leaves_the_first_rows_as_they_are():
    errors = {"distribution": "contaminated", "truncate": 1, "ar1": 0.3}
    short, long = (draw(SYSTEM | {"errors": errors}, rows).data for rows in (21, 100))
    np.testing.assert_allclose(short, long[:21], rtol=1e-13, atol=1e-13)


def test_normal_draws_are_those_of_jax_and_exact_far_into_the_tails():
    key = jax.random.key(3)
    np.testing.assert_allclose(normal(key, (5000,)), jax.random.normal(key, (5000,)), rtol=1e-11)
    x = np.concatenate([1 - np.geomspace(2.0**-53, 1, 500), -np.geomspace(1e-300, 0.999, 500)])
    np.testing.assert_allclose(from_uniform(x), 2**0.5 * special.erfinv(x), rtol=1e-13)


@pytest.mark.parametrize("seed", [0, 3, 2**40 + 17])
def test_the_cipher_gives_the_bits_that_jax_does(seed):
    key = jax.random.key(seed)
    np.testing.assert_array_equal(threefry.uniform(key, 1001), jax.random.uniform(key, (1001,)))
