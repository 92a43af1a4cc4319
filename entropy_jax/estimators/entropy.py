"""What the entropy estimators share: their options, the solve, its flags and its scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypedDict, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core import concentrated, constrained, feasibility, newton
from entropy_jax.core.concentrated import Dense, Problem, Residuals, Solver, with_wall
from entropy_jax.core.conditioning import conditioned
from entropy_jax.core.conjugate import continued
from entropy_jax.core.dual import dual_solver
from entropy_jax.core.lbfgs import lbfgs_solver
from entropy_jax.core.newton import Solution
from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.estimators import covariance
from entropy_jax.estimators.result import Details, Entropy, Estimate, conclude
from entropy_jax.estimators.widening import MARGIN
from entropy_jax.specs.expressions import Relation

_SOLVERS = {
    "newton": concentrated.newton_solver,
    "dual": dual_solver,
    "jaxopt-lbfgs": lbfgs_solver,
}
_MAX_DOUBLINGS = 30
_CLEARLY = 1.001
_DOMINANT_SHARE = 0.2  # Here the standard errors are typically a quarter too small.
_Extra = TypeVar("_Extra")


class Options(TypedDict, total=False):
    """Keywords of every entropy estimator.

    ``weight`` (0.5) is the share of the objective on the coefficients, from 0 to 1.
    ``row_weights`` count each row, and a zero masks it. ``infeasible="widen"`` doubles the error
    support until a solution exists. ``solver="dual"`` is for residuals that are linear in the
    parameters, and a weight strictly between 0 and 1.

    A fit to data sets the last two by itself. ``clear`` makes ``widen`` go on until no error is
    near an edge. ``conditioned`` takes slower steps that keep their digits when columns are nearly
    collinear.
    """

    weight: ArrayLike
    row_weights: ArrayLike | None
    solver: Literal["newton", "dual", "jaxopt-lbfgs"]
    infeasible: Literal["fail", "widen"]
    max_iterations: int | Array
    clear: bool
    conditioned: bool


class RestrictedOptions(Options, total=False):
    """Adds ``restrictions``, from ``parse_relations`` with the names of the estimate's entries."""

    restrictions: Sequence[Relation] | Restrictions


class BindingRestrictions(NamedTuple):
    """How restrictions bear on a solution; see :func:`~.covariance.linearised` for the last two."""

    multipliers: Array
    normals: Array
    cov: Array
    projection: Array


class Solved(NamedTuple):
    """A solved entropy problem.

    ``stiffness`` is ξ, each equation's mean of φ″, and ``scores`` ``(equations, n)`` are the
    errors' multipliers over ξ: they play the part of residuals in a covariance. ``curvatures``
    are φ″ over ξ, the scores' derivatives.
    """

    params: Array
    status: Array
    flags: Array
    iterations: Array
    objective: Array
    scores: Array
    stiffness: Array
    curvatures: Array
    entropy: Entropy
    binding: BindingRestrictions | None = None

    def influence(self, residuals: Residuals, rows: Array) -> Array:
        """Return each row's contribution to the estimate, shape ``(n, parameters)``."""
        normals = self.binding and self.binding.normals
        spent = self.params.size if self.binding is None else jnp.trace(self.binding.projection)
        if self.binding is None and spent >= self.scores.size:
            return jnp.full((len(rows), self.params.size), jnp.nan, rows.dtype)
        jacobian, unit = -jax.jacfwd(residuals)(self.params), self.stiffness[:, None]
        found = covariance.influence(
            jacobian, unit * self.scores, unit * self.curvatures, rows, normals
        )
        return jnp.where(rows.sum() * len(unit) > jnp.round(spent), found, jnp.nan)

    def restrict(self, cov: Array) -> Array:
        """Return the covariance under the restrictions, given the one without them."""
        if self.binding is None:
            return cov
        projected = self.binding.projection @ cov @ self.binding.projection.T
        # Restrictions can identify what the data alone do not.
        return jnp.where(jnp.isfinite(cov).all(), projected, self.binding.cov)

    def estimate(self, cov: Array, finite_data: Array, influence: Array | None = None) -> Estimate:
        """Attach the unrestricted covariance and the rows' influence."""
        return conclude(
            self.params,
            self.restrict(cov),
            self.status,
            finite_data=finite_data,
            flags=self.flags,
            iterations=self.iterations,
            objective=self.objective,
            details=Details(influence, self.entropy, self.binding and self.binding.multipliers),
        )


def get_weight(options: Options, like: Array) -> Array:
    """Return the ``weight`` option as an array of the data's type."""
    weight = jnp.asarray(options.get("weight", 0.5), like.dtype)
    return jnp.where((weight >= 0) & (weight <= 1), weight, jnp.nan)


def pose(
    residuals: Residuals,
    supports: Support,
    error_support: Support,
    rows: Array,
    options: Options,
    leverage: Array,
) -> Problem:
    """Build the problem for residuals ``(equations, n)`` and one error support per equation.

    ``leverage`` is each parameter's sum of squared regressors in units of its error's half-width.
    It sizes the tie-break at a weight of zero, so that this stays negligible beside the data.
    """
    curvature = leverage * supports.half_width**2
    weakest = jnp.minimum(jnp.where(curvature > 0, curvature, jnp.inf).min(), 1e4)
    tie_break = lax.stop_gradient(jnp.finfo(rows.dtype).eps ** 0.6 * weakest)
    on_coefficients, on_errors = concentrated.split_weight(get_weight(options, rows), tie_break)
    return Problem(residuals, supports, on_coefficients, error_support[:, None], on_errors, rows)


def solve(
    problem: Problem,
    start: Array,
    options: Options,
    observations: int,
    search: Callable[[Solver], Solver] = lambda solver: solver,
    least_widening: Array | None = None,
) -> Solved:
    """Solve, and judge the solution.

    Residuals after the first ``observations`` of each equation stand for implied coefficients.
    ``search`` may give the solver further starts, unless there are restrictions.
    ``least_widening`` is a factor below which the error support is known to be too narrow.
    """
    solved = _solve(problem, start, options, observations, search, least_widening)
    if options.get("solver") != "dual":
        return solved
    # The dual leaves a saturated coefficient exactly on its edge, where φ′ has lost its digits.
    errors = solved.entropy.error_support.half_width[:, None]
    slopes = problem.row_weights * problem.error_weight * solved.entropy.error_multipliers / errors
    gradient = jax.vjp(problem.residuals, solved.params)[1](slopes)[0]
    balancing = -problem.supports.half_width * gradient / problem.coefficient_weight
    return solved._replace(entropy=solved.entropy._replace(multipliers=balancing))


def until_feasible(
    attempt: Callable[[Array, Array], tuple[Solution, _Extra]],
    limit: Array,
    point: Array,
    extra: _Extra,
    least: Array | None = None,
) -> tuple[Solution, _Extra, Array]:
    """Call ``attempt`` with 1, 2, 4, … until it is not infeasible. Add that factor to its result.

    It is also given the ``limit`` on its iterations. Factors clearly below ``least`` are skipped.
    ``point`` and ``extra`` only give the shapes of the result, so the solver is traced once.
    """

    def infeasible(state: tuple[Solution, _Extra, Array]) -> Array:
        return (state[0].status == Status.INFEASIBLE) & (state[2] < 2**_MAX_DOUBLINGS)

    def retry(state: tuple[Solution, _Extra, Array]) -> tuple[Solution, _Extra, Array]:
        # Under vmap this runs for the samples that are solved too, and they need no iterations.
        return *attempt(2 * state[2], jnp.where(infeasible(state), limit, 0)), 2 * state[2]

    half = jnp.array(0.5, point.dtype)
    untried = Solution(point, half, half, jnp.int32(Status.INFEASIBLE), jnp.int32(0))
    skipped = half
    if least is not None:
        factors = np.exp2(np.arange(_MAX_DOUBLINGS)).astype(point.dtype)
        skipped = jnp.where(_CLEARLY * factors < least, factors, half).max()
    return lax.while_loop(infeasible, retry, (untried, extra, skipped))


def _solve(
    problem: Problem,
    start: Array,
    options: Options,
    observations: int,
    search: Callable[[Solver], Solver],
    least_widening: Array | None,
) -> Solved:
    solver, weight = options.get("solver", "newton"), get_weight(options, start)
    limit = jnp.asarray(options.get("max_iterations", newton.MAX_ITERATIONS))
    relations = cast(RestrictedOptions, options).get("restrictions", ())
    if relations and solver != "newton":
        raise ValueError(f"Restrictions need solver='newton', not '{solver}'.")
    if options.get("conditioned") and solver == "newton":
        problem = conditioned(problem, start)
    is_error = jnp.arange(problem.row_weights.shape[-1]) < observations

    def run(posed: Problem, limit: Array) -> tuple[Solution, Array]:
        if not relations:
            solution = concentrated.solve(posed, start, limit, search(_SOLVERS[solver]))
            return feasibility.reviewed(posed, None, start, solution), start[:0]
        point = posed.supports.clip(posed.supports.standardise(start))
        restrictions = Restrictions.of(relations)
        solution, multipliers = constrained.solve(Dense(posed), restrictions, point, limit)
        return feasibility.reviewed(posed, restrictions, start, solution), multipliers

    def widened(factor: Array) -> Problem:
        errors = problem.error_support
        wider = replace(errors, half_width=errors.half_width * jnp.where(is_error, factor, 1))
        return problem._replace(error_support=wider)

    def attempt(factor: Array, limit: Array) -> tuple[Solution, Array]:
        posed = widened(factor)
        solution, multipliers = run(posed, limit)
        if options.get("clear"):
            support = posed.error_support
            errors = support.standardise(posed.residuals(posed.supports.restore(solution.point)))
            near = (MARGIN * support.reach(errors) > 1) & is_error & (posed.row_weights > 0)
            # Doubling leaves a one-sided support's bound where it is.
            near &= (factor > 1) & all(one.is_bounded for one in support.families)
            status = jnp.where(near.any(), jnp.int32(Status.INFEASIBLE), solution.status)
            solution = solution._replace(status=status)
        return solution, multipliers

    if options.get("infeasible", "fail") == "fail":
        solution, multipliers = run(problem, limit)
        solved = _judge(problem, solution, weight, observations)
    else:
        unpriced = jnp.zeros(len(relations), start.dtype)
        solution, multipliers, factor = until_feasible(
            attempt, limit, start, unpriced, least_widening
        )
        solved = _judge(widened(factor), solution, weight, observations)
        solved = solved._replace(flags=solved.flags | flag_if(factor > 1, Flag.WIDENED))
    if not relations:
        return solved
    normals = constrained.normals(Restrictions.of(relations), solved.params, multipliers)
    jacobian = jax.jacfwd(problem.residuals)(solved.params)[:, :observations]
    rows = problem.row_weights[:observations]
    spread = covariance.linearised(jacobian, solved.scores, solved.stiffness, rows, normals)
    prices = multipliers * jnp.maximum(weight, 1 - weight)
    return solved._replace(binding=BindingRestrictions(prices, normals, *spread))


def _judge(problem: Problem, solution: Solution, weight: Array, observations: int) -> Solved:
    point, margin = solution.point, solution.margin
    supports, support = problem.supports, problem.error_support
    params = supports.restore(point)
    standard = support.standardise(problem.residuals(params))
    _, multiplier, curvature = continued(support, standard, margin)
    rows = problem.row_weights[:observations]
    touching = on_edge(support, standard) & (problem.row_weights > 0)
    error_at_edge = touching[:, :observations].any()
    at_edge = on_edge(supports, point).any() | touching[:, observations:].any()

    width = support.half_width[:, 0]
    mean_curvature = curvature[:, :observations] @ rows / rows.sum()
    # One error at its edge sends ξ to infinity, and the formula's standard errors to zero.
    unit = jnp.where(error_at_edge, jnp.nan, width / mean_curvature)
    curvatures = curvature[:, :observations] / mean_curvature[:, None]
    dominated = _dominated(support[:, :1], curvatures, rows) & ~error_at_edge
    flags = flag_if(at_edge, Flag.AT_EDGE) | flag_if(error_at_edge, Flag.ERROR_AT_EDGE)
    inside = params + lax.stop_gradient(supports.restore(supports.clip(point)) - params)
    stiffness = mean_curvature / width**2
    tilts = continued(supports, point, margin).multiplier
    tilts = with_wall(supports, tilts, point, problem.coefficient_weight, margin)
    error_tilts = with_wall(support, multiplier, standard, problem.error_weight, margin)
    return Solved(
        params=inside,
        status=solution.status,
        flags=flags | flag_if(dominated, Flag.DOMINANT_ROWS),
        iterations=solution.iterations,
        objective=solution.value * jnp.maximum(weight, 1 - weight),
        scores=multiplier[:, :observations] * unit[:, None],
        stiffness=stiffness,
        curvatures=curvatures,
        entropy=Entropy(
            supports,
            support[:, 0],
            problem.residuals(inside)[:, :observations],
            tilts,
            error_tilts[:, :observations],
            stiffness,
        ),
    )


def _dominated(support: Support, curvatures: Array, rows: Array) -> Array:
    """Return whether a few rows carry some equation, given each row's φ″ over their mean ξ.

    The standard errors are proportional to 1/ξ, and φ″ has no bound near an edge. So the measure is
    the share of ξ that comes from what rows have beyond twice the mean, whatever their number.
    """
    excess = jnp.maximum(curvatures - 2, 0) @ rows > _DOMINANT_SHARE * rows.sum()
    # Without an edge φ″ is bounded, and is uneven only because outliers count for less.
    return (excess & (support.reach(jnp.array([-1.0, 1.0], rows.dtype)).max(axis=-1) > 0)).any()


def on_edge(support: Support, standard: Array) -> Array:
    """Return which standardised values are close enough to an edge to flag the fit."""
    return support.reach(standard) > 1 - newton.tolerances(standard.dtype).edge ** 0.6


def flag_if(raised: Array, flag: Flag) -> Array:
    """Return the flag where it is raised, and else zero."""
    return jnp.where(raised, jnp.int32(flag), jnp.int32(0))
