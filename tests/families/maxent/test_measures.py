from decimal import Decimal, localcontext

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from entropy_jax import InputError
from entropy_jax import measures as m

TABLE = np.array([[0, 0, 6], [2, 2, 2], [1, 2, 3]]) / 18  # Golan's Table 3.3; y is in the rows.
X, Y = TABLE.sum(axis=0), TABLE.sum(axis=1)
P, Q = np.array([0.5, 0.375, 0.125]), np.array([0.125, 0.25, 0.625])
ORDERS = np.array([1e-12, 0.3, 0.5, 1 - 1e-12, 1 + 1e-9, 1.01, 2, 40])
INF = np.inf


def printed(value, expected, decimals=3):
    assert_allclose(value, expected, rtol=0, atol=0.5 * 10.0**-decimals)


def test_golans_tables():
    printed(m.entropy([0.322, 0.072, 0.511, 0.091, 0.004], base=2), 1.641)
    printed([m.entropy(X, base=2), m.entropy(Y, base=2)], [1.347, 1.585])
    printed(m.joint_entropy(TABLE, base=2), 2.600)
    # The table's last line has 1.0146 for 1.01470, and so 0.3326 for 0.33252.
    printed(m.conditional_entropy(TABLE, base=2), 1.015)
    printed(m.conditional_entropy(TABLE, given="columns", base=2), 1.2524, 4)
    printed([m.cross_entropy(X, Y, base=2), m.cross_entropy(Y, X, base=2)], [0.238, 0.237])
    printed(m.mutual_information(TABLE, base=2), 0.333)
    printed([m.entropy(row, base=2) for row in 3 * TABLE], [0, 1.585, 1.459])


def test_golans_examples():
    chain = [[0.553, 0.284, 0.163], [0.465, 0.312, 0.223], [0.420, 0.322, 0.258]]
    printed(m.entropy_rate(chain, base=2), 1.475)
    weak = [m.fano_bound(h, 3, weak=True, base=2) for h in (1.347, 1.015)]
    printed(weak, [0.219, 0.009])
    rare = m.large_deviation([0.1, 0.9], [0.6, 0.4], [5, 10, 100], base=2).probability
    printed(rare * [1, 1, 1e22], [0.064, 0.004, 0.012])
    # He subtracts these widths, which are in nats, from an entropy in bits.
    widths = [np.ptp(m.concentration_interval(1.37, 100, 6, 1, level=x)) for x in (0.95, 0.995)]
    printed(widths, [0.0474, 0.0743], 4)
    printed(m.concentration_interval(1.973, 100, 6, 1, base=2), [1.973 - 0.0684, 1.973], 4)


@given(st.integers(0, 10**6))
def test_identities_and_scipy_on_tables_with_zeros(seed):
    rng = np.random.default_rng(seed)
    joint = rng.dirichlet(np.ones(9)).reshape(3, 3) * (rng.permutation(9) > 2).reshape(3, 3)
    joint, base = joint / joint.sum(), rng.uniform(1.1, 20)
    rows, columns = joint.sum(axis=1), joint.sum(axis=0)
    whole, left = m.joint_entropy(joint, base=base), m.conditional_entropy(joint, base=base)
    assert whole == pytest.approx(stats.entropy(joint.ravel(), base=base))
    assert whole == pytest.approx(m.entropy(rows, base=base) + left)
    shared = m.mutual_information(joint, base=base)
    assert shared == pytest.approx(m.entropy(columns, base=base) - left)
    assert m.cross_entropy(rows, columns) == pytest.approx(stats.entropy(rows, columns))
    assert (np.diff(m.renyi_entropy(rows, ORDERS)) <= 1e-15).all()
    assert (np.diff(m.renyi_divergence(rows, Q, ORDERS)) >= -1e-15).all()
    assert m.fano_bound(left, 3, base=base) <= 1 - joint.max(axis=1).sum() + 1e-12


@pytest.mark.parametrize("p", [P, [0.75, 0.25, 0], Q + np.array([1, -1, 0]) * 2.0**-20])
def test_orders_near_their_limits_against_sixty_digits(p):
    def exact(order, q, log, divisor):
        with localcontext(prec=60):
            a = Decimal(order[0]) + order[1]
            pairs = zip(map(Decimal, p), map(Decimal, q), strict=True)
            total = sum(x**a * y ** (1 - a) for x, y in pairs if x)
            return float((total.ln() if log else total - 1) / divisor(a))

    for found, q, log, divisor in [
        (m.renyi_entropy(p, ORDERS), [1] * 3, True, lambda a: 1 - a),
        (m.tsallis_entropy(p, ORDERS), [1] * 3, False, lambda a: 1 - a),
        (m.renyi_divergence(p, Q, ORDERS), Q, True, lambda a: a - 1),
        (m.tsallis_divergence(p, Q, ORDERS), Q, False, lambda a: a - 1),
    ]:
        assert_allclose(found, [exact((a, 0), q, log, divisor) for a in ORDERS], rtol=1e-9)
    expected = [exact((a, 1), Q, False, lambda a: a * (a - 1)) for a in ORDERS - 1]
    assert_allclose(m.cressie_read(p, Q, ORDERS - 1), expected, rtol=1e-9)


def test_the_limits_themselves():
    p, orders = np.array([0.75, 0.25, 0]), np.array([0, 1, INF, 1e300, 0.5, 2, 2, 2])
    shannon, kl = stats.entropy(p), stats.entropy(p, Q)
    assert_allclose(m.renyi_entropy(p, orders)[:4], [np.log(2), shannon, *[-np.log(0.75)] * 2])
    assert_allclose(m.tsallis_entropy(p, orders)[:3], [1, shannon, 0])
    assert_allclose(m.renyi_divergence(p, Q, orders)[:4], [-np.log(0.375), kl, *[np.log(6)] * 2])
    assert_allclose(m.tsallis_divergence(p, Q, orders)[:3], [0.625, kl, INF])
    affinity = np.sqrt(p * Q).sum()
    reverse = [0, INF, INF, INF, -2 * np.log(affinity), INF]
    assert_allclose(m.renyi_divergence(Q, p, orders)[:6], reverse, atol=1e-15)
    assert (m.renyi_divergence([1, 0, 0], [0, 0.5, 0.5], orders) == INF).all()
    assert not m.renyi_divergence(p, p, orders).any()
    assert not m.tsallis_divergence(p, p, orders).any()
    powers = np.array([-2, -1, -0.5, 0, 2 / 3, 1, 3, -3])
    expected = [stats.power_divergence(P, Q, lambda_=a).statistic / 2 for a in powers]
    assert_allclose(m.cressie_read(P, Q, powers), expected)
    assert_allclose(m.cressie_read(p, Q, powers)[:4], [INF, INF, 4 * (1 - affinity), kl])


def test_entropy_rates_of_awkward_chains():
    half, split = np.log(2), [[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]]
    assert m.entropy_rate([[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]) == pytest.approx(half / 2)
    barely = [[1 - 1e-14, 1e-14, 0], [2e-14, 0.5, 0.5], [0, 0.5, 0.5]]
    assert m.entropy_rate(barely) == pytest.approx(half / 2)
    assert m.entropy_rate(split, start=[0.25, 0.75, 0]) == pytest.approx(0.75 * half)
    with pytest.raises(InputError, match="depends on where the chain starts"):
        m.entropy_rate(split)


def test_bounds_are_attained_or_hold():
    for error in (0, 1e-30, 0.2, 2 / 3):
        entropy = stats.entropy([1 - error, error / 2, error / 2]) + (error if error < 1e-20 else 0)
        assert m.fano_bound(entropy, 3) == pytest.approx(error, rel=1e-9, abs=0)
    n = np.array([10, 100, 500])
    bounds, tail = m.large_deviation([0.1, 0.9], [0.6, 0.4], n), stats.binom.sf(0.9 * n - 1, n, 0.4)
    assert (np.diff([bounds.lower, tail, bounds.probability, bounds.upper], axis=0) > 0).all()
    assert_allclose(m.divergence_tail_bound(bounds.rate, n, 2), bounds.upper)


def test_transformations():
    def several(p, order):
        table = p[:, None] * np.eye(3) / 2 + p[:, None] * Q / 2
        chain = table / p[:, None] * 0.5 + p / 2
        return jax.numpy.array(
            [
                m.renyi_divergence(p, Q, order),
                m.fano_bound(m.conditional_entropy(table), 3),
                m.entropy_rate(chain) + m.entropy(Q),
            ]
        )

    step, move = 1e-6, np.array([1.0, -2, 1])
    points = np.array([P, P + step * move, P - step * move, P, P, [1.5, -0.25, -0.25]])
    orders = np.array([1, 1, 1, 1 + step, 1 - step, 1])
    both = jax.jacrev(lambda *at: (several(*at),) * 2, (0, 1), has_aux=True)
    (by_p, by_order), values = jax.jit(jax.vmap(both))(points, orders)
    assert_allclose(by_p[0] @ move, (values[1] - values[2]) / (2 * step), rtol=1e-6)
    assert_allclose(by_order[0], (values[3] - values[4]) / (2 * step), rtol=1e-6)
    assert np.isnan(values[5]).all()
    at_zero = jax.jit(jax.grad(m.cross_entropy, (0, 1)))(np.array([0.75, 0.25, 0]), Q)
    assert np.isfinite(at_zero).all()


def test_float64_without_asking_and_batches():
    with jax.enable_x64(False):
        value = m.entropy(list(X))
        assert jax.jit(m.entropy)(X).dtype == np.float32
    assert isinstance(value, np.float64)
    assert value == pytest.approx(stats.entropy(X), rel=1e-14)
    grid = m.cross_entropy(np.array([P, X])[:, None], [Q, Y, P])
    assert_allclose(grid, [[stats.entropy(p, q) for q in (Q, Y, P)] for p in (P, X)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: m.entropy([1, 2, 3]), "p: the probabilities sum to 6, not 1"),
        (lambda: m.entropy([1.5, -0.5]), r"p: the entry at \[1\] is -0.5"),
        (lambda: m.entropy([np.nan, 1]), "is nan"),
        (lambda: m.entropy([]), "expected a list"),
        (lambda: m.entropy([[1], [0.5, 0.5]]), "rows of one length"),
        (lambda: m.entropy(P, base=1), "base: expected a number above 1"),
        (lambda: m.joint_entropy(P), "expected a table"),
        (lambda: m.conditional_entropy(TABLE, given="row"), "Did you mean 'rows'"),
        (lambda: m.cross_entropy(P, [1]), "q: it has 1 outcomes and p has 3"),
        (lambda: m.cross_entropy(pd.Series(P), pd.Series(Q)[::-1]), "Reindex"),
        (lambda: m.renyi_entropy(P, -1), "order: expected a number from 0"),
        (lambda: m.renyi_entropy([P, Q], [1, 2, 3]), "do not broadcast"),
        (lambda: m.entropy_rate(TABLE), r"at \[0\] sum to 0.3333"),
        (lambda: m.entropy_rate([P, Q]), "square"),
        (lambda: m.fano_bound(1.347, 3), "2 for bits"),
        (lambda: m.large_deviation(P, Q, 2.5), "n: expected a whole number"),
        (lambda: m.concentration_interval(1, 10, 6, 6), "fewer moments than outcomes"),
    ],
)
def test_bad_input_gets_one_message(call, message):
    with pytest.raises(InputError, match=message):
        call()
