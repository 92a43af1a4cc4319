import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from entropy_jax import FitError, InputError, measures
from entropy_jax.families.maxent import estimate as arrays
from entropy_jax.families.maxent.maxent import maxent

FACES = np.arange(1, 7)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def die(mean, other=0.0, feature=0 * FACES, **settings):
    """One shape for every test: the mean, and a second moment that is 0 = 0 by default."""
    moments = {"x": mean, "other": other}
    return maxent(moments, outcomes=FACES, features={"other": feature}, **settings)


def primal(objective, matrix, targets):
    found = optimize.minimize(
        objective,
        np.full(matrix.shape[1], 0.2),
        bounds=[(1e-12, 1)] * matrix.shape[1],
        constraints={"type": "eq", "fun": lambda p: matrix @ p - targets, "jac": lambda p: matrix},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return found.x


def test_golans_die():
    found = die(5)
    # He prints 0.038 for the second face, which is 0.03854, and 0.908 is for 2^(+λx).
    assert_allclose(found.probabilities, [0.021, 0.0385, 0.072, 0.136, 0.255, 0.478], atol=5e-4)
    bits = np.array([found.entropy, found.multipliers["x"], found.cross_entropy]) / np.log(2)
    assert_allclose(bits, [1.973, 0.908, 0.612], atol=5e-4)
    rare = measures.large_deviation(found.probabilities, np.ones(6) / 6, [10, 100, 1000])
    assert [f"{one:.1e}" for one in rare.probability] == ["1.4e-02", "3.7e-19", "5.4e-185"]
    likelihood = die(5, power=-1)
    assert_allclose(likelihood.probabilities, [0.044, 0.053, 0.069, 0.098, 0.167, 0.57], atol=5e-4)
    assert_allclose(
        6 * likelihood.probabilities, 1 / (1 - likelihood.multipliers["x"] * (FACES - 5))
    )
    assert "0.47812" in str(found.summary())


def test_the_die_of_sas_is_six_distributions_and_not_one(case):
    from entropy_jax.estimators.pure import cross_entropy

    data, reference = case("sas_dice")
    faces, expected = data.drop(columns="y").to_numpy(float)[0], reference["expected"]
    features = np.array([np.ones(6), faces])[:, :, None] * [0, 1]
    found = jax.jit(cross_entropy)(np.ones((6, 2)), features, np.array([1, data.y[0]]))
    assert_allclose(found.probabilities[:, 1], list(expected["coef"].values()), atol=1e-6)
    index = 1 - measures.entropy(found.probabilities, base=2)
    assert_allclose(index, list(expected["information_index"].values()), atol=5.1e-5)
    assert -found.multipliers[0] == pytest.approx(expected["restriction_multiplier"], abs=1e-5)
    assert 1e-3 < np.abs(die(4).probabilities.to_numpy() - found.probabilities[:, 1]).max() < 1e-2


@given(st.integers(0, 10**6), st.sampled_from([0, -2, -1, -0.5, 1e-9, 1]))
def test_every_criterion_agrees_with_the_primal(seed, power):
    rng = np.random.default_rng(seed)
    prior, truth = rng.dirichlet(np.full(6, 5), 2)
    matrix = np.array([np.ones(6), FACES, rng.normal(size=6)])
    targets = matrix @ truth
    found = die(*targets[1:], matrix[2], prior=prior, power=power)

    def divergence(p):
        if power == -1:
            return special.kl_div(prior, p).sum()
        if abs(power) < 1e-6:
            return special.kl_div(p, prior).sum()
        return p @ ((p / prior) ** power - 1) / (power * (power + 1))

    expected = primal(divergence, matrix, targets)
    assert_allclose(found.probabilities, expected, atol=2e-6)
    assert found.divergence == pytest.approx(divergence(expected), abs=1e-9)


def test_a_noisy_moment_beside_an_exact_one_agrees_with_the_primal():
    support = {"points": [-1, 0.5, 2], "prior": [2, 5, 1]}
    found = die(6.2, 0.4, FACES % 2, error_supports={"x": support})
    matrix = np.array(
        [[*FACES, -1, 0.5, 2], [*FACES % 2, 0, 0, 0], [1] * 6 + [0] * 3, [0] * 6 + [1] * 3]
    )
    prior = np.r_[np.ones(6) / 6, np.array([2, 5, 1]) / 8]
    expected = primal(lambda p: special.rel_entr(p, prior).sum(), matrix, [6.2, 0.4, 1, 1])
    assert_allclose(found.probabilities, expected[:6], atol=1e-6)
    assert_allclose(found.moments.error, [expected[6:] @ [-1, 0.5, 2], 0], atol=1e-6)
    assert f"of x is {FACES @ expected[:6]:.3f}"[:-1] in found.message
    assert "in place of 6.2. Every other moment is met." in found.message
    assert "Noise moved the moments" in str(found.summary())
    assert die(8, error_supports={"x": support}).probabilities[6] == 1
    assert "8.1 less an error from -1 to 2" in die(8.1, error_supports={"x": support}).message


@pytest.mark.slow
def test_unbounded_noise():
    normal = {"x": {"distribution": "normal", "mean": 0, "sd": 0.5}}
    found = die(9, error_supports=normal)
    root = optimize.brentq(lambda t: special.softmax(t * FACES) @ FACES + t / 4 - 9, 0, 50)
    assert found.multipliers["x"] == pytest.approx(root)
    assert die(9, 2, FACES % 2, error_supports=normal).status == "infeasible"
    above = {"x": {"distribution": "exponential", "lower": 0, "mean": 1}}
    assert die(9, error_supports=above).converged
    assert "0.5 less an error from 0 to inf" in die(0.5, error_supports=above).message


def test_infeasible_exactly_when_a_linear_program_is():
    rng, statuses = np.random.default_rng(2006), []
    solve = jax.jit(jax.vmap(arrays.maxent))
    priors, features = np.exp(5 * rng.normal(size=(200, 8))), rng.normal(size=(200, 3, 8))
    targets = 0.5 * rng.normal(size=(200, 3))
    # Half the targets are mixtures of two outcomes: on an edge, or else just inside.
    targets[100:] = features[100:, :, :2] @ [0.3, 0.7]
    found = jax.device_get(solve(priors, features, targets))
    for one, wanted in zip(features, targets, strict=True):
        best = optimize.linprog(
            -np.r_[0, 0, np.ones(6)], A_eq=np.vstack([np.ones(8), one]), b_eq=np.r_[1, wanted]
        )
        statuses.append((int(not best.success), best.success and best.fun > -1e-9))
    assert list(zip(found.status, found.on_edge, strict=True)) == statuses
    assert min(found.status.sum(), found.on_edge.sum()) > 20
    assert np.isnan(found.probabilities[found.status > 0]).all()
    assert_allclose(found.probabilities[found.on_edge, :2].mean(axis=0), [0.3, 0.7], atol=1e-9)


@pytest.mark.parametrize("power", [0, -1])
@pytest.mark.parametrize(
    ("moments", "reason"),
    [
        ((7,), "the mean of x can only lie from 1 to 6, and 7 was"),
        ((6 + 1e-9,), "6.000000001 was"),
        ((4.5, 20, FACES**2), "given x = 4.5, the mean of other can only lie from 20.5 to 25.5"),
        ((4.5, 10.001, 2 * FACES + 1), "the mean of other can only be 10,"),
    ],
)
def test_impossible_moments_say_why(moments, reason, power):
    found = die(*moments, power=power)
    assert (found.status, found.converged) == ("infeasible", False)
    assert reason in found.message
    with pytest.raises(FitError, match="infeasible"):
        _ = found.probabilities


@pytest.mark.parametrize("power", [0, -1, 1])
def test_edges_and_repeats(power):
    with pytest.warns(UserWarning, match="on the edge"):
        top = die(6, power=power)
    assert top.probabilities.tolist() == [0, 0, 0, 0, 0, 1]
    assert top.multipliers.isna().all()
    assert_allclose(die(4.1, 16.9, FACES**2, power=power).probabilities, [0, 0, 0, 0.9, 0.1, 0])
    no_ones = die(4.5, 0, FACES == 1, power=power).probabilities
    assert_allclose(no_ones, die(4.5, prior=FACES > 1, power=power).probabilities, atol=1e-10)
    with pytest.warns(UserWarning, match="multiplier zero: other"):
        repeated = die(4.5, 7.45, 0.1 * FACES + 7, power=power)
    assert_allclose(repeated.probabilities, die(4.5, power=power).probabilities, atol=1e-10)


def test_labels_units_and_a_distant_prior():
    names = list("abcdef")
    size = pd.Series(1e9 * FACES + 1e12, names)[::-1]
    features = pd.DataFrame({"size": size, "none": 0, "unused": 1})
    found = maxent({"size": 1.005e12, "none": 0}, outcomes=names, features=features)
    assert list(found.probabilities.index) == names
    assert_allclose(found.probabilities, die(5).probabilities, rtol=1e-9)
    assert_allclose(die(5, prior=1e-20**FACES).probabilities, die(5).probabilities, rtol=1e-9)
    assert die(5).expect("2*x") == pytest.approx(10)


@pytest.mark.slow
def test_derivatives_of_the_array_function():
    def divergence(mean):
        return arrays.maxent(np.ones(6), FACES[None], mean[None]).divergence

    slope, bend = jax.jit(lambda at: jax.jvp(jax.grad(divergence), (at,), (1.0,)))(5.0)
    found = die(5)
    assert slope == pytest.approx(found.multipliers["x"])
    assert bend == pytest.approx(1 / found.expect("(x - 5)^2"))


def density(moments, interval, **settings):
    return maxent(moments, interval=interval, **settings)


@pytest.mark.parametrize(
    ("law", "interval", "texts", "multipliers"),
    [
        (stats.truncexpon(6, scale=0.5), (0, 3), ["x", "x^2"], [-2, 0]),
        (stats.truncnorm(-1, 2, 1, 2), (-1, 5), ["x", "x^2"], [0.25, -0.125]),
        (stats.norm(0.3), (-1e6, 1e6), ["x", "x^2"], [0.3, -0.5]),
        (stats.gamma(0.5), (0, 60), ["x", "log(x)"], [-1, -0.5]),
    ],
)
def test_densities_with_closed_forms(law, interval, texts, multipliers):
    second = law.moment(2) if texts[1] == "x^2" else special.digamma(0.5)
    found = density(dict(zip(texts, [law.mean(), second], strict=True)), interval)
    shares = np.array([[1e-4, 0.1, 0.5], [0.7, 0.9, 0.999]])
    x = law.ppf(shares)
    assert_allclose(found.multipliers, multipliers, atol=1e-8)
    assert_allclose([found.pdf(x), found.cdf(x)], [law.pdf(x), shares], rtol=1e-6)
    assert_allclose(found.quantile(shares), x, rtol=1e-6)
    assert found.entropy == pytest.approx(law.entropy(), rel=1e-8)
    assert found.moment(2, central=True) == pytest.approx(law.var(), rel=1e-8)
    assert found.moment(3) == pytest.approx(law.moment(3), rel=1e-7)
    assert found.quadrature_error < 1e-10
    assert found.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert found.quantile([0, 1]).tolist() == list(interval)
    assert found.pdf(interval[0] - 1) == 0
    assert "Quadrature error" in str(found.summary())


def test_a_result_explains_what_only_the_other_kind_has():
    for found, name in ((die(4), "pdf"), (density([0.5, 0.3], (0, 1)), "probabilities")):
        assert not hasattr(found, name)
        with pytest.raises(InputError, match=r"has no .*Use"):
            getattr(found, name)


def test_a_jump_and_a_prior_by_another_integrator():
    low = {"low": lambda x: x < 0.3}
    found = density({"x": 0.6, "low": 0.25}, (0, 1), features=low, prior=lambda x: 1 + x)

    def mean(function):
        return integrate.quad(lambda x: function(x) * found.pdf(x), 0, 1, points=[0.3])[0]

    assert_allclose([mean(f) for f in (np.ones_like, np.array, low["low"])], [1, 0.6, 0.25])
    divergence = mean(lambda x: np.log(1.5 * found.pdf(x) / (1 + x)))
    assert found.cross_entropy == pytest.approx(divergence)


def test_densities_that_do_not_exist_or_cannot_be_integrated():
    for moments in ([0.5, 0.25], [0.3, 0.09], [0.5, 0.51], [0, 0], [1, 1]):
        assert density(moments, (0, 1)).status == "infeasible"
    # Exactly at the largest variance, the libraries' versions decide which failure it is.
    assert density([0.5, 0.5], (0, 1)).status in ("infeasible", "not_converged")
    assert "x^2 can only lie from 0.25 to 0.5" in density([0.5, 0.2], (0, 1)).message
    logs = special.digamma([2, 0.2]) - special.digamma(2.2)
    pole = density({"log(x)": logs[0], "log(1 - x)": logs[1]}, (0, 1))
    assert pole.status == "not_converged"
    with pytest.raises(FitError, match="two quadrature rules still differ"):
        pole.pdf(0.5)


@pytest.mark.parametrize(
    ("moments", "settings", "message"),
    [
        (5, {"outcomes": None}, "give either outcomes"),
        (5, {"outcomes": 6}, "outcomes: expected a list"),
        (5, {"outcomes": [1, 1]}, "listed twice"),
        (5, {"outcomes": ["a", "b"]}, "not numbers"),
        (np.nan, {}, "moments: expected one or more finite"),
        ({"y": 1}, {}, "'y' is not a function of x"),
        ({"x**2": 1, "x ^ 2": 1}, {}, "given twice"),
        ({"log(x - 1)": 1}, {}, "it is -inf at 1"),
        ({"a": 1}, {"features": {"a": [1, 2]}}, "features.a: expected 6 values"),
        ({"x": 1}, {"features": {"a": FACES}}, "features.a: moments has no such"),
        (5, {"prior": -FACES}, "prior: it is -1 at 1"),
        (5, {"prior": pd.Series(FACES)}, "no value labelled 6"),
        (5, {"error_support": {"sigmas": 3}}, "needs a sample"),
        (5, {"error_supports": {"y": [-1, 1]}}, "no such moment"),
        (5, {"error_support": [-1, 1], "power": -1}, "power: this is for exact moments"),
        (5, {"outcomes": None, "interval": (0, np.inf)}, "must be finite"),
        (5, {"outcomes": None, "interval": (0, 9), "power": 1}, "only with outcomes"),
        (5, {"outcomes": None, "interval": (0, 9), "prior": [1, 2]}, "give a function of x"),
    ],
)
def test_bad_input_gets_one_message(moments, settings, message):
    with pytest.raises(InputError, match=message):
        maxent(moments, **{"outcomes": FACES} | settings)
