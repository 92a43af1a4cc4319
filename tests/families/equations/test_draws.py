import numpy as np
import pytest
from scipy import stats

from entropy_jax.families.equations.distributions import DISTRIBUTIONS
from entropy_jax.families.equations.draws import DRAWS
from tests.families.equations.drawing import draw

ROWS = 20_000
# Each distribution is called once, and the rows take its sets of arguments in turn.
CASES = {
    "normal": ([(1, 2), (-3, 0.1)], stats.norm),
    "uniform": ([(-1, 3)], lambda a, b: stats.uniform(a, b - a)),
    "t": ([(0.5,), (1,), (5,), (1e9,)], stats.t),
    "chi2": ([(1,), (7.5,)], stats.chi2),
    "gamma": ([(0.05, 1), (1, 2), (3, 0.5), (1e8, 1)], lambda a, s: stats.gamma(a, scale=s)),
    "beta": ([(0.3, 0.5), (2, 5)], stats.beta),
    "exponential": ([(3,)], lambda mean: stats.expon(scale=mean)),
    "lognormal": ([(1, 0.5)], lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean))),
    "laplace": ([(1, 2)], stats.laplace),
    "cauchy": ([(1, 2)], stats.cauchy),
    "truncated_normal": (
        [(1, 2, 0, 2), (0, 1, 20, np.inf), (0, 1, -np.inf, -9), (0, 1, -np.inf, np.inf)],
        lambda m, s, a, b: stats.truncnorm((a - m) / s, (b - m) / s, m, s),
    ),
    "bernoulli": ([(0.3,), (0,), (1,)], stats.bernoulli),
    "poisson": ([(0,), (0.2,), (9.9,), (10,), (300,), (1e9,)], stats.poisson),
    "choice": (
        [(0.2, 0, 0.8), (0.1, 0.6, 0.3)],
        lambda *p: stats.rv_discrete(values=(range(3), p)),
    ),
}


def sample(n):
    variables = {}
    for name, (sets, _) in CASES.items():
        arguments = [str(value) for value in sets[0]]
        for index, values in enumerate(sets[1:], 1):
            chosen = f"where(time % {len(sets)} == {index}"
            arguments = [f"{chosen}, {a}, {b})" for a, b in zip(values, arguments, strict=True)]
        variables[f"v_{name}"] = f"{name}({', '.join(arguments)})"
    return draw(variables, n=n)


@pytest.fixture(scope="module")
def table():
    return sample(ROWS)


def fits(table, name):
    """Return a p-value for each set of arguments. A discrete draw is spread over its step."""
    sets, distribution = CASES[name]
    for index, arguments in enumerate(sets):
        values, law = table[f"v_{name}"][table.time % len(sets) == index], distribution(*arguments)
        levels = law.cdf(values)
        if name in ("bernoulli", "poisson", "choice"):
            assert (law.pmf(values) > 0).all()
            levels -= np.random.default_rng(0).random(len(values)) * law.pmf(values)
        yield stats.kstest(levels, "uniform").pvalue


def test_every_distribution_has_a_case():
    assert CASES.keys() == DISTRIBUTIONS.keys() == DRAWS.keys()


@pytest.mark.parametrize("name", CASES)
def test_a_draw_has_scipys_distribution(table, name):
    assert min(fits(table, name)) > 1e-3


@pytest.mark.slow
def test_millions_of_draws_have_scipys_distribution():
    table = sample(2_000_000)
    assert min(pvalue for name in CASES for pvalue in fits(table, name)) > 1e-3


def test_draws_are_independent_of_each_other_and_of_the_row_before(table):
    ranks = table.filter(like="v_").groupby(table.time % 12).rank(pct=True).to_numpy() - 0.5
    pairs = np.corrcoef(np.hstack([ranks[1:], ranks[:-1]]).T)
    assert np.abs(pairs - np.eye(len(pairs))).max() < 4.5 / ROWS**0.5


def test_two_calls_in_one_expression_are_independent():
    values = draw({"x": "normal(0, 1) - normal(0, 1)"}, n=ROWS).x
    assert stats.kstest(values, stats.norm(0, 2**0.5).cdf).pvalue > 1e-3


def test_an_argument_that_strays_out_of_range_gives_no_number():
    variables = {"x": "normal(0, 2 - time)", "d": "bernoulli(time/2)", "above": "x > 0"}
    table = draw(variables, n=4)[list(variables)]
    np.testing.assert_array_equal(np.isinf(table).T, [[False, False, True, True]] * 3)
