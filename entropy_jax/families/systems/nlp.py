"""GME-NLP and two-stage GME (Marsh, Mittelhammer and Cardell 2014, section 2.1).

Both replace an endogenous regressor by its reduced form XΠ. GME-NLP fits Π together with the
structural equations; GME-2S fits it first.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.concentrated import Residuals, Step
from entropy_jax.core.support import Support, concatenate
from entropy_jax.estimators import entropy
from entropy_jax.estimators.covariance import bread, equationwise, sandwich
from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.layout import Observations, TermGrid, prepare, take
from entropy_jax.estimators.linear import Regressions, solve_regressions
from entropy_jax.estimators.result import Entropy, Estimate, first_failure
from entropy_jax.estimators.scaling import SupportLike
from entropy_jax.families.systems import instruments
from entropy_jax.families.systems.instruments import Instruments, Stage
from entropy_jax.families.systems.nlp_step import Blocks, schur_step
from entropy_jax.specs.model import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NonlinearInParameters(Residuals):
    """The residuals of the structural equations (6) and the reduced forms (7)."""

    responses: Array  # (equations + reduced forms, n)
    exogenous: Instruments
    model: Model = field(metadata={"static": True})

    def split(self, params: Array, fill: float = 0.0) -> tuple[Array, Array]:
        """Return the structural parameters on their grid, and the reduced forms' as rows."""
        grid = TermGrid(self.model.equations)
        reduced = params[grid.size :].reshape(-1, len(self.model.exogenous))
        return grid.spread(params[: grid.size], fill), reduced

    def terms(self, params: Array, grid: TermGrid | None = None) -> Array:
        """Return the loadings on X of the structural terms, or of those on ``grid``."""
        model = self.model
        return instruments.loadings(model, self.split(params)[1], model.reduced_forms, grid)

    def coefficients(self, params: Array) -> Array:
        """Return C(θ), shape ``(equations + reduced forms, k)``."""
        structural, reduced = self.split(params)
        implied = jnp.sum(structural[..., None] * self.terms(params), axis=1)
        return jnp.concatenate([implied, reduced])

    def is_variable(self) -> Array:
        """Return ones where a term is the variable of a reduced form, ``(g, longest, forms)``."""
        grid, forms = TermGrid(self.model.equations), self.model.reduced_forms
        marks = np.zeros((*grid.present.shape, len(forms)))
        marks[grid.present] = grid.positions(forms + self.model.exogenous)[:, None] == np.arange(
            len(forms)
        )
        return jnp.asarray(marks, self.responses.dtype)

    def slopes(self, params: Array) -> Array:
        """Return the coefficient of each endogenous variable in each equation."""
        return jnp.sum(self.split(params)[0][..., None] * self.is_variable(), axis=1)

    def __call__(self, params: Array) -> Array:
        """Return the residuals, structural equations first."""
        return self.responses - self.coefficients(params) @ self.exogenous.columns

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Keep the Hessian as blocks, for :func:`schur_step`."""
        grid, count = TermGrid(self.model.equations), len(self.model.equations)
        moments = self.exogenous.moments(slope)
        terms, slopes = self.terms(params), self.slopes(params)
        blocks = Blocks(
            self.exogenous.grams(curvature), moments[:count], terms, slopes, self.is_variable()
        )
        structural = grid.collect(jnp.sum(terms * moments[:count, None], axis=-1))
        reduced = moments[count:] + jnp.sum(slopes[..., None] * moments[:count, None], axis=0)

        def step(diagonal: Array, gradient: Array, share: Array, ridge: Array) -> Array:
            first, second = schur_step(
                blocks,
                (grid.spread(diagonal[: grid.size], 1.0), diagonal[grid.size :]),
                (grid.spread(gradient[: grid.size]), gradient[grid.size :]),
                share,
                ridge,
            )
            return jnp.concatenate([grid.collect(first), second])

        return -jnp.concatenate([structural, reduced.reshape(-1)]), step


def gme_nlp(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    *,
    covariance: Literal["equationwise", "joint"] = "equationwise",
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit the structural equations and the reduced forms together, as in (5)-(8).

    The parameters are ``model.parameters`` and then ``model.reduced_parameters``; ``supports``
    broadcasts to those, and ``error_support`` to the equations and then the reduced forms.

    The problem is not convex. The estimate is the local minimum reached from two-stage ridge
    regression, the solution under quadratic entropies. The ``equationwise`` covariance is that of
    section 3.2, which takes Π as known; ``joint`` allows for its estimation.
    """
    columns = prepare(data, model, options.get("row_weights"))
    residuals, ranges, errors = _arrange(columns, model, supports, error_support)
    rows, count, size = columns.weights, len(model.equations), len(model.parameters)
    gram = residuals.exogenous.moments(residuals.exogenous.columns * rows)
    mean, noise = errors.prior_moments()
    moments = residuals.exogenous.moments((residuals.responses - mean[:, None]) * rows)

    weight = entropy.get_weight(options, rows)
    first = Stage(moments[count:], ranges[size:], noise[count:])
    second = Stage(moments[:count], ranges[:size], noise[:count])
    start = jnp.concatenate(instruments.two_stage_ridge(model, gram, first, second, weight))

    grid = _grid(model)
    terms = residuals.terms(start, grid)
    squares = jnp.sum(terms @ gram * terms, axis=-1)
    leverage = grid.collect(squares / errors.half_width[:, None] ** 2)
    problem = entropy.pose(residuals, ranges, errors, rows, options, leverage)
    solved = entropy.solve(problem, start, options, len(rows))
    if covariance == "joint":
        jacobian = jax.jacfwd(residuals.coefficients)(solved.params)
        cov = sandwich(jacobian, gram, solved.scores, solved.stiffness, rows)
    else:
        cov = equationwise(grid, residuals.terms(solved.params, grid), gram, solved.scores, rows)
    return solved.estimate(cov, columns.finite, solved.influence(residuals, rows))


def gme_2s(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit the reduced forms by GME, and then the structural equations on their fitted values.

    The arguments and parameters are those of :func:`gme_nlp`. The covariance allows for the first
    stage, and tends to that of 2SLS as the supports widen. Restrictions apply to the second stage,
    so they name only structural parameters.
    """
    columns = prepare(data, model, options.get("row_weights"))
    system, ranges, errors = _arrange(columns, model, supports, error_support)
    rows, count, size = columns.weights, len(model.equations), len(model.parameters)
    exogenous = system.exogenous.columns

    forms, grid = TermGrid(model.reduced_equations), TermGrid(model.equations)
    regressions = Regressions(
        system.responses[count:], forms.terms(exogenous, model.exogenous), forms
    )
    unrestricted: RestrictedOptions = {**options, "restrictions": ()}
    first = solve_regressions(regressions, ranges[size:], errors[count:], rows, unrestricted)
    reduced = first.params.reshape(-1, len(exogenous))
    fitted = instruments.loadings(model, reduced, model.reduced_forms) @ exogenous
    structure = Regressions(system.responses[:count], fitted, grid)
    second = solve_regressions(structure, ranges[:size], errors[:count], rows, options)

    params = jnp.concatenate([second.params, first.params])
    scores = jnp.concatenate([second.scores - system.slopes(params) @ first.scores, first.scores])
    gram = (exogenous * rows) @ exogenous.T
    cov = equationwise(_grid(model), system.terms(params, _grid(model)), gram, scores, rows)

    # A row also moves the second stage through the fitted values that it gave the first.
    early, curvatures = first.influence(regressions, rows), second.curvatures * rows
    moments = grid.collect((fitted * curvatures[:, None]) @ exogenous.T)
    shifts = take(system.slopes(params), grid.owner)[:, :, None] * moments[:, None]
    own = grid.collect(fitted * second.scores[:, None]).T
    stiffness, binding = take(second.stiffness, grid.owner), second.binding
    information = stiffness * grid.block_diagonal(structure.products(second.scores, curvatures)[1])
    late = stiffness * (own - early @ shifts.reshape(size, -1).T)
    late = late @ bread(information, binding and binding.normals)
    if binding is not None:
        projection = jnp.eye(len(params), dtype=rows.dtype).at[:size, :size].set(binding.projection)
        binding = binding._replace(cov=jnp.full_like(cov, jnp.nan), projection=projection)

    both = second._replace(
        params=params,
        status=first_failure(first.status, second.status),
        flags=first.flags | second.flags,
        iterations=first.iterations + second.iterations,
        objective=first.objective + second.objective,
        entropy=_joined(second.entropy, first.entropy),
        binding=binding,
    )
    return both.estimate(cov, columns.finite, jnp.concatenate([late, early], axis=1))


def _joined(first: Entropy, second: Entropy) -> Entropy:
    def join(one: Any, other: Any) -> Any:
        return (concatenate if isinstance(one, Support) else jnp.concatenate)([one, other])

    return Entropy(*map(join, first[:-1], second[:-1]))


def _grid(model: Model) -> TermGrid:
    return TermGrid(model.equations + model.reduced_equations)


def _arrange(
    columns: Observations, model: Model, supports: SupportLike, error_support: SupportLike
) -> tuple[NonlinearInParameters, Support, Support]:
    missing = set(model.regressors) - {*model.exogenous, *model.reduced_forms}
    if missing or not model.reduced_forms:
        raise ValueError(f"The model needs a reduced form for {sorted(missing) or 'a variable'}.")
    grid = _grid(model)
    responses = columns.responses(model, grid.equations)
    scales = instruments.scales(columns, model, responses)
    exogenous = Instruments.of(columns.take(model, model.exogenous))
    ranges, errors = scales.both(supports, grid.owner, error_support)
    return NonlinearInParameters(responses, exogenous, model), ranges, errors
