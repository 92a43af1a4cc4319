import pytest
from scipy import stats

from experiments import solver_checks

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("n", [5, 25])
def test_the_structured_solver_does_as_well_as_the_plain_one(n):
    found = solver_checks.against_autodiff(n)
    assert found.our_failures <= found.their_failures
    assert stats.binom.sf(found.worse - 1, found.worse + found.better, 0.5) > 0.01
    assert found.gap < 1e-6


@pytest.mark.parametrize("n", [5, 25, 100, 400, 1600])
def test_at_most_one_fit_in_a_thousand_does_not_converge(n):
    counts = solver_checks.statuses(n)
    assert counts.get("not_converged", 0) <= sum(counts.values()) / 1000
