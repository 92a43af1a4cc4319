from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from entropy_jax.core.conjugate import conjugate, continued
from entropy_jax.core.support import Support
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.supports import SupportSpec

NEAR = np.array([0, 1e-9, -1e-4, 0.05, 0.313, 0.3131, -0.499, 0.501, -0.9, 0.999, -1 + 1e-6])
WIDE = np.array([0, 1e-9, -1e-4, 0.05, 0.3, -0.7, 1, -2, 5, -12, 25])
HALF = np.array([1e-6, 1e-3, 0.1, 0.5, 1 - 1e-9, 1, 1.0001, 2, 5, 12, 25])
ROOT = 2**0.5
# Each has its settings, its standardised log density, and means at which to check it.
CASES = {
    "uniform": ({"lower": -1, "upper": 1}, stats.uniform(-1, 2), NEAR),
    "normal": ({"sd": 1}, stats.norm(), WIDE),
    "laplace": ({"sd": 1}, stats.gennorm(1, 0, 1 / ROOT), WIDE),  # Its logpdf never underflows.
    "exponential": ({"mean": 1}, stats.expon(), HALF),
}
SPECS = [{"distribution": name} | case[0] for name, case in CASES.items()] + [
    {"distribution": "exponential", "upper": 0, "mean": -1},
    {"distribution": "uniform", "lower": -1, "upper": 1, "mean": 0.6},
    {"points": [-1, -0.2, 0.5, 1], "prior": [1, 2, 3, 4]},
]
MEANS = np.stack([*(case[2] for case in CASES.values()), -HALF, NEAR, NEAR], axis=1)
MIXED = from_settings([SupportSpec.parse(one) for one in SPECS]).support


@pytest.fixture(scope="module")
def found():
    """Return φ, φ′, φ″ and then ψ, ψ′, ψ″ at φ′, each as (means, supports)."""

    def both(means):
        phi = conjugate(MIXED, means)
        return *phi, *MIXED.cumulants(phi.multiplier)

    return np.array(jax.jit(both)(MEANS))


def by_integration(prior, multiplier, centre, sd):
    """Return the log of ∫exp(λ(z - centre))·prior, and the first two moments about centre."""
    ends = np.clip(centre + 45 * sd * np.array([-1, 1]), *prior.support())
    cuts = np.unique(np.clip([*ends, centre, -20, -1, 0, 1], *ends))
    z, weights = np.polynomial.legendre.leggauss(150)
    half = np.diff(cuts)[:, None] / 2
    offset = (cuts[:-1, None] - centre) + half * (1 + z)
    logs = prior.logpdf(centre + offset) + multiplier * offset
    mass = half * weights * np.exp(logs - logs.max())
    total = mass.sum()
    return (
        np.log(total) + logs.max(),
        (mass * offset).sum() / total,
        (mass * offset**2).sum() / total,
    )


@pytest.mark.parametrize(("column", "name"), list(enumerate(CASES)))
def test_each_conjugate_agrees_with_integration_of_its_prior(found, column, name):
    for mean, row in zip(MEANS[:, column], found[..., column].T, strict=True):
        value, multiplier, curvature, log_partition, tilted_mean, variance = row
        sd = curvature**-0.5
        logarithm, first, second = by_integration(CASES[name][1], multiplier, mean, sd)
        assert abs(first) < 1e-9 * sd
        assert value == pytest.approx(-logarithm, rel=1e-9, abs=1e-13)
        assert [1 / curvature, variance] == pytest.approx([second] * 2, rel=1e-9, abs=0)
        assert log_partition == pytest.approx(logarithm + multiplier * mean, rel=1e-9, abs=1e-13)
        assert tilted_mean == pytest.approx(mean, rel=1e-12, abs=1e-300)


def test_an_upper_bound_mirrors_a_lower_one(found):
    signs = np.array([1, -1, 1, 1, -1, 1])[:, None]
    np.testing.assert_allclose(found[..., 4], signs * found[..., 3], rtol=1e-14)


def test_a_tilted_uniform_prior_is_a_truncated_exponential_one(found):
    tilt = MIXED.continuous.tilt[5]
    prior = stats.truncexpon(2 * tilt, -1, 1 / tilt)  # The mirror image of ours.
    assert prior.mean() == pytest.approx(-0.6, abs=1e-13)
    for mean, (value, multiplier, curvature) in zip(NEAR, found[:3, :, 5].T, strict=True):
        logarithm, first, _ = by_integration(prior, -multiplier, -mean, curvature**-0.5)
        assert (value, first) == pytest.approx((-logarithm, 0), rel=1e-9, abs=1e-12)


def test_a_discrete_support_is_the_same_beside_continuous_ones(found):
    alone = Support.from_points(SPECS[-1]["points"], SPECS[-1]["prior"]).broadcast(len(NEAR))
    np.testing.assert_allclose(found[:3, :, -1], jax.jit(conjugate)(alone, NEAR), rtol=1e-9)


def test_the_uniform_conjugate_keeps_its_digits_at_the_centre_and_the_edge():
    gaps = 1 - (1 - 10.0 ** -np.arange(2, 16))
    tiny = 10.0 ** -np.arange(8, 22)
    found = jax.jit(conjugate)(Support.uniform(-1, 1), np.stack([1 - gaps, tiny]))
    edge, centre = np.array(found).swapaxes(0, 1)
    np.testing.assert_allclose(edge, [np.log(2 / gaps) - 1, 1 / gaps, gaps**-2], rtol=1e-13)
    np.testing.assert_allclose(centre, [1.5 * tiny**2, 3 * tiny, 3 + 0 * tiny], rtol=1e-13)


def test_reverse_mode_gives_the_multiplier_and_curvature_beyond_the_edges_too():
    def slopes(means):
        gradient = jax.grad(lambda u: continued(MIXED, u, 0.01).value.sum())
        return jax.jvp(gradient, (means,), (jnp.ones_like(means),)), continued(MIXED, means, 0.01)

    means = np.array([-3, -0.995, -0.5, 0.0, 0.7, 1.2])[:, None] * np.ones(len(SPECS))
    automatic, direct = jax.jit(slopes)(means)
    np.testing.assert_allclose(automatic, direct[1:], rtol=1e-9, atol=1e-14)


def test_densities_have_unit_mass_and_the_tilted_mean():
    moved = replace(MIXED, centre=MIXED.centre + 2, half_width=3 * MIXED.half_width)
    values = np.linspace(*np.clip(moved.bounds(), -88, 92), 20001)

    def tilted(tilt):
        return moved.density(tilt, values), moved.restore(moved.cumulants(tilt).mean)

    density, mean = map(np.asarray, jax.jit(tilted)(np.full(len(SPECS), 0.3)))
    moments = [integrate.simpson(density * power, x=values, axis=0) for power in (1, values)]
    np.testing.assert_allclose(np.array(moments)[:, :-1], [np.ones(6), mean[:-1]], rtol=2e-5)
    assert np.isnan(density[:, -1]).all()
    assert np.isnan(moved.points[:-1]).all()


@pytest.mark.parametrize(
    ("build", "arguments"),
    [("uniform", (1, 1)), ("normal", (0, -1)), ("laplace", (np.nan, 1)), ("exponential", (2, 2))],
)
def test_a_bad_continuous_support_is_refused(build, arguments):
    with pytest.raises(ValueError, match="must be finite"):
        getattr(Support, build)(*arguments)


@pytest.mark.parametrize(
    ("distribution", "settings", "message"),
    [
        (None, {"sd": 1}, "sd: this applies only with distribution"),
        ("cauchy", {}, "expected 'uniform', 'normal'"),
        ("uniform", {"lower": 0}, "give both lower and upper"),
        ("uniform", {"lower": 0, "upper": 1, "count": 5}, "only without a distribution"),
        ("uniform", {"lower": 0, "upper": 1, "mean": 1}, "strictly inside"),
        ("normal", {"lower": 0}, "lower: this applies only to a support with a bound"),
        ("normal", {"sd": 1, "sigmas": 2}, "only to the sigma rule"),
        ("laplace", {"sigmas": 0}, "no width"),
        ("exponential", {"lower": 0, "upper": 1}, "has one bound"),
        ("exponential", {"mean": -1}, "above the lower bound, 0"),
        ("exponential", {"mean": 1, "sd": 1}, "sets its sd"),
    ],
)
def test_settings_that_make_no_support_say_why(distribution, settings, message):
    with pytest.raises(SettingError, match=message):
        SupportSpec.parse({"distribution": distribution} | settings)
