"""The entropy estimators of systems with quadratic entropies, for their control variates."""

import numpy as np

from entropy_jax.estimators.layout import TermGrid
from entropy_jax.estimators.linearised import (
    Conditions,
    Estimating,
    Limit,
    Prior,
    less_prior_means,
    membership,
    prior,
)


def gme_nlp(limit: Limit, in_stages: bool = False) -> Estimating:
    """Return the conditions of the structural equations and the reduced forms together."""
    model, size = limit.model, len(limit.model.parameters)
    equations = model.equations + model.reduced_equations
    coefficients, errors = (prior(limit, one, equations) for one in ("supports", "error_support"))
    responses, member = less_prior_means(limit, equations, errors), membership(equations)
    exogenous, forms = limit.of(model.exogenous), len(model.reduced_forms)
    places = TermGrid(equations).positions(model.reduced_forms + model.exogenous)

    def conditions(params: np.ndarray) -> Conditions:
        fitted = params[size:].reshape(forms, -1) @ exogenous
        terms = np.vstack([fitted, exogenous])[places]
        slopes = member * params @ (places[:, None] == np.arange(forms))
        impact = member + slopes @ member[-forms:]  # A reduced form moves the equations too.
        scores = (member if in_stages else impact).T * errors.precision
        return Conditions(
            terms,
            scores @ (responses - member * params @ terms),
            scores @ impact,
            coefficients.precision * (params - coefficients.mean),
            np.diag(coefficients.precision),
        )

    return conditions


def gme_2s(limit: Limit) -> Estimating:
    """Return the conditions of reduced forms that are fitted first, and then of the structure."""
    return gme_nlp(limit, in_stages=True)


def gme_gjm(limit: Limit) -> Estimating:
    """Return the conditions of the restricted reduced form, whose own entropy counts."""
    model = limit.model
    return _restricted(limit, prior(limit, "supports", model.equations + model.reduced_equations))


def gme_endogenous(limit: Limit) -> Estimating:
    """Return the conditions of the restricted reduced form, which has no prior of its own."""
    model = limit.model
    spare = (0, len(model.reduced_parameters))
    own = prior(limit, "supports", model.equations)
    return _restricted(limit, Prior(np.pad(own.mean, spare), np.pad(own.precision, spare)))


def _restricted(limit: Limit, coefficients: Prior) -> Estimating:
    """Fit the reduced forms Π = Γ⁻¹B. The prior is that of the structure, and then of Π."""
    model, count = limit.model, len(limit.model.endogenous)
    errors = prior(limit, "error_support", model.reduced_equations)
    responses = less_prior_means(limit, model.reduced_equations, errors)
    names, exogenous = model.endogenous + model.exogenous, limit.of(model.exogenous)
    member, places = membership(model.equations), TermGrid(model.equations).positions(names)
    left = np.eye(count)[[names.index(one.response) for one in model.equations]]
    observed = [names.index(name) for name in model.reduced_forms]

    def conditions(params: np.ndarray) -> Conditions:
        rows = member * params @ np.eye(len(names))[places]
        inverse = np.linalg.inv(left - rows[:, :count])
        reduced, impact = inverse @ rows[:, count:], (inverse @ member)[observed]
        loadings = np.vstack([reduced, np.eye(len(exogenous))])[places]
        implied = (impact[:, None] * loadings.T).reshape(-1, len(params))
        jacobian = np.vstack([np.eye(len(params)), implied])
        weighted, scores = jacobian.T * coefficients.precision, impact.T * errors.precision
        return Conditions(
            loadings @ exogenous,
            scores @ (responses - reduced[observed] @ exogenous),
            scores @ impact,
            weighted @ (np.append(params, reduced[observed]) - coefficients.mean),
            weighted @ jacobian,
        )

    return conditions
