import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from entropy_jax.families.moments import estimate as gel
from entropy_jax.families.moments.divergence import Divergence
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.model import Model
from experiments.benchmarks import moments as benchmark
from tests.families.moments.instrumented import INSTRUMENTS, sample

DATA = sample()
MODEL = Model.system(list(DATA), {"y": ["one", "x"]}, ["one", *INSTRUMENTS])
slow = pytest.mark.slow


def curved(params, row):
    error = row["y"] - params["a"] - jnp.exp(params["b"]) * row["x"]
    return [error, *(error * row[name] for name in INSTRUMENTS)]


def own(data, **options):
    return gel.fit_moments(dict(zip(DATA, data.T, strict=True)), curved, ["a", "b"], **options)


FITS = {
    "cressie-read": lambda data, power: gel.cressie_read(data, MODEL, power),
    "gmm": lambda data, _: gel.gmm(data, MODEL),
    "iterated": lambda data, _: gel.gmm(data, MODEL, iterate=True),
    "own el": lambda data, _: own(data),
    "own gmm": lambda data, _: own(data, method="gmm"),
}


@slow
@pytest.mark.parametrize("name", FITS)
def test_derivatives_equal_differences(name):
    def result(data, power):
        estimate = FITS[name](data, power)
        return estimate.params[1] + estimate.std_errors[0] + estimate.objective

    both, data, step = jax.jit(jax.value_and_grad(result, (0, 1))), DATA.to_numpy(), 1e-5
    change = np.random.default_rng(0).normal(size=data.shape)
    for power in (0.0, -1.0):
        by_data, by_power = both(data, power)[1]
        ends = [both(data + h * change, power + h)[0] for h in (step, -step)]
        expected = float(ends[0] - ends[1]) / (2 * step)
        assert float(np.sum(by_data * change) + by_power) == pytest.approx(expected, rel=1e-5)


def test_a_tilt_has_the_derivatives_of_its_value_at_every_power():
    @jax.jit
    def tilts(power, index):
        divergence = Divergence(power, "cressie-read")
        return jax.jvp(divergence, (index,), (jnp.ones_like(index),))

    index = np.array([-3, -0.4, -1e-5, 0, 1e-9, 0.3, 0.45])
    for power in (-2, -1, -1 + 1e-9, -0.5, -1e-7, 0, 1e-7, 0.5, 1, 2):
        tilt, slopes = tilts(float(power), index)
        assert_allclose(slopes.value, tilt.slope, rtol=1e-9, atol=1e-14, equal_nan=False)
        assert_allclose(slopes.slope, tilt.curvature, rtol=1e-9, atol=1e-14, equal_nan=False)


@slow
def test_a_batch_equals_the_nested_scipy_solution():
    names = ["y", "x", "one", *"abcd"]
    model, samples = Model.system(names, {"y": ["one", "x"]}, names[2:]), benchmark.samples(16)
    ours = jax.jit(jax.vmap(lambda data: gel.el(data, model).params))(samples)
    assert_allclose(ours, [benchmark.nested_el(data) for data in samples], atol=1e-6, rtol=0)


@slow
@pytest.mark.filterwarnings("ignore:entropy-jax is computing in float32")
def test_float32_is_close():
    fit = jax.jit(lambda data: gel.el(data, MODEL).params)
    single = fit(DATA.to_numpy(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, fit(DATA.to_numpy()), rtol=1e-4)


def test_too_few_instruments_are_refused():
    with pytest.raises(InputError, match="under-identified"):
        gel.cue(DATA.to_numpy(), Model.system(list(DATA), {"y": ["one", "x"]}, ["one"]))
