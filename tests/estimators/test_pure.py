import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog, minimize
from scipy.special import rel_entr

from entropy_jax.core.status import Status
from entropy_jax.estimators.pure import cross_entropy, update_shares

solve, update = jax.jit(cross_entropy), jax.jit(update_shares)
FACES = np.arange(1.0, 7)
OLD = np.array([[30.0, 10, 20], [15, 30, 40], [15, 20, 0]])
TOTALS = np.array([9.0, 11, 7])


def die(mean, prior=(1, 1, 1, 1, 1, 1), second=0 * FACES, target=0.0, first=FACES):
    """One shape for every test: the mean, and a second constraint that is 0 = 0 by default."""
    return solve(np.array(prior, float), np.array([first, second]), np.array([mean, target]))


def primal(prior, features, targets):
    """Minimise over the probabilities themselves."""
    prior = prior / prior.sum(axis=-1, keepdims=True)
    sums = np.kron(np.eye(len(prior)), np.ones(prior.shape[1]))
    matrix = np.vstack([sums, features.reshape(len(targets), -1)])[:, prior.ravel() > 0]
    wanted, start = np.r_[np.ones(len(prior)), targets], prior[prior > 0]
    found = minimize(
        lambda p: rel_entr(p, start).sum(),
        start,
        jac=lambda p: np.log(p / start) + 1,
        bounds=[(1e-12, 1)] * len(start),
        constraints={"type": "eq", "fun": lambda p: matrix @ p - wanted, "jac": lambda p: matrix},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    probabilities = np.zeros_like(prior)
    probabilities[prior > 0] = found.x
    return probabilities, found.fun


def test_the_die_is_geometric_with_the_root_of_its_polynomial():
    ratio = brentq(lambda r: (FACES - 4.5) @ r**FACES, 1, 3, xtol=1e-14)
    expected = ratio**FACES / np.sum(ratio**FACES)
    solved = die(4.5)
    np.testing.assert_allclose(solved.probabilities, expected, rtol=1e-10)
    np.testing.assert_allclose(solved.multipliers, [np.log(ratio), 0], atol=1e-10)
    assert solved.cross_entropy == pytest.approx(rel_entr(expected, 1 / 6).sum(), rel=1e-10)


def test_golans_die_with_mean_five():
    solved = die(5.0)
    published = [0.021, 0.038, 0.072, 0.136, 0.255, 0.478]
    np.testing.assert_allclose(solved.probabilities, published, atol=1e-3)
    assert (np.log(6) - solved.cross_entropy) / np.log(2) == pytest.approx(1.973, abs=1e-3)


@given(st.integers(0, 10**6))
def test_several_distributions_with_zeros_agree_with_the_primal(seed):
    rng = np.random.default_rng(seed)
    prior = rng.uniform(0.2, 2, (3, 4)) * (rng.integers(4, size=(3, 1)) != np.arange(4))
    truth = rng.uniform(0.2, 2, (3, 4)) * (prior > 0)
    features = rng.normal(size=(3, 3, 4))
    targets = np.tensordot(features, truth / truth.sum(axis=1, keepdims=True), 2)
    solved, (expected, minimum) = solve(prior, features, targets), primal(prior, features, targets)
    np.testing.assert_allclose(solved.probabilities, expected, atol=1e-5)
    assert solved.cross_entropy == pytest.approx(minimum, abs=1e-9)
    assert (np.asarray(solved.probabilities)[prior == 0] == 0).all()


def test_infeasible_exactly_when_a_linear_program_is():
    rng, statuses = np.random.default_rng(1963), []
    sums = np.kron(np.eye(3), np.ones(4))
    for _ in range(200):
        prior = np.exp(3 * rng.normal(size=(3, 4)))
        features, targets = rng.normal(size=(3, 3, 4)), 1.2 * rng.normal(size=3)
        matrix = np.vstack([sums, features.reshape(3, -1)])
        feasible = linprog(np.zeros(12), A_eq=matrix, b_eq=np.r_[1, 1, 1, targets]).success
        statuses.append(int(solve(prior, features, targets).status))
        assert statuses[-1] == (Status.CONVERGED if feasible else Status.INFEASIBLE)
    assert 40 < statuses.count(Status.INFEASIBLE) < 160


@pytest.mark.parametrize(
    ("second", "target"), [(FACES, 4.5), (0.1 * FACES + 7, 7.45), (np.ones(6), 1.0)]
)
def test_a_redundant_constraint_changes_nothing_unless_it_disagrees(second, target):
    repeated = die(4.5, second=second, target=target)
    np.testing.assert_allclose(repeated.probabilities, die(4.5).probabilities, rtol=1e-10)
    assert die(4.5, second=second, target=target + 1e-6).status == Status.INFEASIBLE


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(scale, shift):
    moved = die(4.5 * scale + shift, first=FACES * scale + shift)
    np.testing.assert_allclose(moved.probabilities, die(4.5).probabilities, rtol=1e-8)


def test_the_edge_gives_the_limiting_distribution():
    np.testing.assert_allclose(die(6.0).probabilities, [0, 0, 0, 0, 0, 1], atol=1e-9)
    halves = die(4.5, second=(FACES - 4.5) ** 2, target=0.25)
    np.testing.assert_allclose(halves.probabilities, [0, 0, 0, 0.5, 0.5, 0], atol=1e-9)
    assert halves.cross_entropy == pytest.approx(np.log(3))


def test_targets_that_rounding_moves_off_a_vertex_are_met_from_distant_priors():
    rng = np.random.default_rng(4)
    priors, features = np.exp(25 * rng.normal(size=(300, 3, 4))), rng.normal(size=(300, 3, 3, 4))
    features[:, 2] += 1e3
    vertices = np.eye(4)[features[:, 0].argmax(axis=-1)]  # Only these give the first its maximum.
    solved = jax.vmap(solve)(priors, features, np.einsum("nkdm,ndm->nk", features, vertices))
    np.testing.assert_allclose(solved.probabilities, vertices, atol=1e-7)


def test_a_prior_far_from_the_data():
    solved = die(5.9, prior=[1, 1e-20, 1e-40, 1e-60, 1e-80, 1e-100])
    np.testing.assert_allclose(solved.probabilities, die(5.9).probabilities, atol=1e-10)


@pytest.mark.parametrize(
    ("mean", "prior", "status"),
    [
        (6.000001, [1] * 6, Status.INFEASIBLE),
        (-1e6, [1] * 6, Status.INFEASIBLE),
        (5.5, [1, 1, 1, 1, 1, 0], Status.INFEASIBLE),
        (np.nan, [1] * 6, Status.NOT_FINITE),
        (4.5, [1, 1, 1, 1, 1, -1], Status.NOT_FINITE),
        (4.5, [0] * 6, Status.NOT_FINITE),
    ],
)
def test_a_failure_is_a_status_without_numbers(mean, prior, status):
    solved = die(mean, prior)
    assert solved.status == status
    assert np.isnan(np.r_[solved.probabilities, solved.multipliers, solved.cross_entropy]).all()


def test_derivatives_under_vmap():
    def entropy(mean):
        solved = cross_entropy(np.ones(6), FACES[None], mean[None])
        return solved.cross_entropy, solved

    means = np.array([2.0, 4.5])
    slopes, solved = jax.jit(jax.vmap(jax.jacrev(entropy, has_aux=True)))(means)
    np.testing.assert_allclose(slopes, solved.multipliers[:, 0], rtol=1e-9)
    moves = jax.jit(jax.jacfwd(lambda mean: entropy(mean)[1].probabilities))(means[1])
    differences = (die(4.5001).probabilities - die(4.4999).probabilities) / 2e-4
    np.testing.assert_allclose(moves, differences, atol=1e-8)


def test_updated_shares_agree_with_the_primal_and_give_the_totals():
    shares = np.asarray(update(OLD, TOTALS, TOTALS).probabilities)
    features = np.eye(3)[:2, None] * TOTALS[:, None]
    np.testing.assert_allclose(shares.T, primal(OLD.T, features, TOTALS[:2])[0], atol=1e-6)
    np.testing.assert_allclose(shares @ TOTALS, TOTALS, rtol=1e-10)
    assert shares[2, 2] == 0


@pytest.mark.parametrize("rows", [[9.0, 11, 8], [3.0, 3, 21]])
def test_totals_that_no_matrix_has_are_infeasible(rows):
    assert update(OLD, np.array(rows), TOTALS).status == Status.INFEASIBLE


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="features as"):
        cross_entropy(np.ones(6), FACES, 4.5)
    with pytest.raises(ValueError, match="one total for each row"):
        update_shares(OLD, TOTALS[:2], TOTALS)
