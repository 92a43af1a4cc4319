"""Entropy estimators on the restricted reduced form Π = Γ⁻¹B of a complete linear system.

GME-GJM (Golan, Judge and Miller; section 4.1 of Marsh et al. 2014) also counts the entropy of Π.
The endogenous-variables estimator (Cook and Harslett, section 4.2) does not.
"""

from dataclasses import dataclass, field, replace
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.concentrated import Problem, Residuals, Step, dense_step
from entropy_jax.core.linalg import pivoted_inverse
from entropy_jax.core.support import Support, concatenate
from entropy_jax.estimators import entropy
from entropy_jax.estimators.covariance import sandwich
from entropy_jax.estimators.entropy import Options, RestrictedOptions
from entropy_jax.estimators.layout import Observations, TermGrid, prepare, take
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import SupportLike
from entropy_jax.families.systems import instruments
from entropy_jax.families.systems.instruments import Instruments, Stage
from entropy_jax.specs.model import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RestrictedReducedForm(Residuals):
    """The observed endogenous variables less the values that solve the system."""

    responses: Array  # (reduced forms, n)
    exogenous: Instruments
    model: Model = field(metadata={"static": True})

    def solution(self, params: Array) -> tuple[Array, Array]:
        """Return Γ⁻¹ and Π, with a row for each of ``model.endogenous``."""
        model, grid = self.model, TermGrid(self.model.equations)
        names = model.endogenous + model.exogenous
        selection = grid.terms(jnp.eye(len(names), dtype=params.dtype), names)
        rows = jnp.sum(grid.spread(params)[..., None] * selection, axis=1)
        count = len(model.endogenous)
        left = np.eye(count)[[names.index(equation.response) for equation in model.equations]]
        inverse = pivoted_inverse(left.astype(params.dtype) - rows[:, :count])
        return inverse, inverse @ rows[:, count:]

    def observed(self, rows: Array) -> Array:
        """Keep the rows of the variables that have an error."""
        return take(rows, [self.model.endogenous.index(name) for name in self.model.reduced_forms])

    def factors(self, params: Array) -> tuple[Array, Array]:
        """Return a and z with dΠ/dθp = a[:, p]·z[p]ᵀ, shapes ``(g, p)`` and ``(p, k)``."""
        grid = TermGrid(self.model.equations)
        inverse, reduced = self.solution(params)
        terms = instruments.loadings(self.model, reduced, self.model.endogenous)
        return take(inverse.T, grid.owner).T, grid.collect(terms)

    def jacobian(self, params: Array) -> Array:
        """Return the derivative of the observed rows of Π, ``(reduced forms, k, p)``."""
        impact, terms = self.factors(params)
        return self.observed(impact)[:, None] * terms.T

    def __call__(self, params: Array) -> Array:
        """Return the residuals, shape ``(reduced forms, n)``."""
        return self.responses - self.observed(self.solution(params)[1]) @ self.exogenous.columns

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Assemble the Hessian from the rank-one derivatives of Π."""
        model = self.model
        impact, terms = self.factors(params)
        jacobian = self.jacobian(params)
        weighted = self.exogenous.grams(curvature) @ jacobian
        gauss_newton = jacobian.reshape(-1, params.size).T @ weighted.reshape(-1, params.size)
        products = self.observed(impact).T @ self.exogenous.moments(slope) @ terms.T
        # The loadings of an endogenous term are a row of Π, and so move with every parameter.
        still = jnp.zeros((len(model.exogenous), params.size), params.dtype)
        positions = TermGrid(model.equations).positions(model.endogenous + model.exogenous)
        half = products * take(jnp.concatenate([impact, still]), positions)
        return -jnp.diagonal(products), dense_step(gauss_newton, -half - half.T)


def gme_gjm(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit the reduced forms under Π = Γ⁻¹B, with the entropy of Γ, B, Π and the errors.

    ``supports`` broadcasts to ``model.parameters`` and then ``model.reduced_parameters``, and
    ``error_support`` to the reduced forms. The estimate holds the structural parameters. It is the
    local minimum reached from two-stage ridge regression.
    """
    columns = prepare(data, model, options.get("row_weights"))
    grid = TermGrid(model.equations + model.reduced_equations)
    scales = instruments.scales(columns, model, columns.responses(model, grid.equations))
    ranges, size = scales.resolve(supports, grid.owner), len(model.parameters)
    return _fit(columns, model, ranges[:size], ranges[size:], error_support, options)


def gme_endogenous(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit a system that holds exactly, with the errors on its endogenous variables.

    ``model.reduced_forms`` names the variables that are observed with error; the others are left
    to the system, and their columns may hold any finite numbers. ``supports`` broadcasts to
    ``model.parameters`` and ``error_support`` to the observed variables. The estimate is the local
    minimum reached from two-stage ridge regression, or from the prior means when a variable is not
    observed.
    """
    columns = prepare(data, model, options.get("row_weights"))
    scales = instruments.scales(columns, model, columns.responses(model, model.equations))
    ranges = scales.resolve(supports, TermGrid(model.equations).owner)
    return _fit(columns, model, ranges, None, error_support, options)


def _fit(
    columns: Observations,
    model: Model,
    supports: Support,
    reduced_supports: Support | None,
    error_support: SupportLike,
    options: Options,
) -> Estimate:
    if len(model.endogenous) != len(model.equations):
        raise ValueError("The system needs as many equations as endogenous variables.")
    rows, responses = columns.weights, columns.take(model, model.reduced_forms)
    errors = replace(instruments.scales(columns, model, responses), terms=None).errors(
        error_support
    )
    exogenous = columns.take(model, model.exogenous)
    residuals = RestrictedReducedForm(responses, Instruments.of(exogenous), model)
    gram = (exogenous * rows) @ exogenous.T
    start = _start(residuals, gram, supports, errors, rows, entropy.get_weight(options, rows))

    scaled = residuals.jacobian(start) / errors.half_width[:, None, None]
    leverage = jnp.sum(gram @ scaled * scaled, axis=(0, 1))
    problem = entropy.pose(residuals, supports, errors, rows, options, leverage)
    if reduced_supports is not None:
        problem = _with_reduced_form_entropy(problem, residuals, reduced_supports)
    solved = entropy.solve(problem, start, options, len(rows))
    solved = solved._replace(entropy=solved.entropy._replace(implied_supports=reduced_supports))
    jacobian = residuals.jacobian(solved.params)
    cov = sandwich(jacobian, gram, solved.scores, solved.stiffness, rows)
    cov = jnp.where(rows.sum() > len(gram), cov, jnp.nan)
    return solved.estimate(cov, columns.finite, solved.influence(residuals, rows))


def _start(
    residuals: RestrictedReducedForm,
    gram: Array,
    supports: Support,
    errors: Support,
    rows: Array,
    weight: Array,
) -> Array:
    model = residuals.model
    if set(model.reduced_forms) != set(model.endogenous):
        return supports.prior_moments()[0]
    moments = residuals.exogenous.moments(residuals.responses * rows)
    noise = errors.prior_moments()[1]
    # Π has no supports here; a light ridge lets the first stage exist however few the rows are.
    spread = jnp.sqrt(noise[:, None] * rows.sum() / jnp.maximum(jnp.diagonal(gram), 1e-30))
    loose = Support.from_points([-1.0, 1.0]).broadcast(spread.size).astype(gram.dtype)
    first = Stage(moments, replace(loose, half_width=4 * spread.reshape(-1)), noise)
    left = [model.reduced_forms.index(equation.response) for equation in model.equations]
    second = Stage(take(moments, left), supports, take(noise, left))
    return instruments.two_stage_ridge(model, gram, first, second, weight)[0]


def _with_reduced_form_entropy(
    problem: Problem, residuals: RestrictedReducedForm, supports: Support
) -> Problem:
    """Append k rows with x = -I and y = 0, whose residuals are the entries of Π."""
    exogenous, rows = residuals.exogenous.columns, problem.row_weights
    (forms, count), size = residuals.responses.shape, len(exogenous)
    extended = RestrictedReducedForm(
        jnp.pad(residuals.responses, ((0, 0), (0, size))),
        Instruments.of(jnp.concatenate([exogenous, -jnp.eye(size, dtype=rows.dtype)], axis=1)),
        residuals.model,
    )
    implied = jax.tree.map(lambda leaf: leaf.reshape(forms, size, *leaf.shape[1:]), supports)
    is_error = np.arange(count + size) < count
    return problem._replace(
        residuals=extended,
        error_support=concatenate([problem.error_support.broadcast(forms, count), implied], axis=1),
        error_weight=jnp.where(is_error, problem.error_weight, problem.coefficient_weight),
        row_weights=jnp.pad(rows, (0, size), constant_values=1),
    )
