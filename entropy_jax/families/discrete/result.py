"""What the results of discrete choices and of Markov chains share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from entropy_jax.estimators.result import Details
from entropy_jax.families.discrete.margins import Margins
from entropy_jax.fitting import diagnosis
from entropy_jax.fitting.bootstrap import Bootstrap
from entropy_jax.fitting.hypotheses import HypothesisTest
from entropy_jax.fitting.identification import explain_singularity
from entropy_jax.fitting.intervals import inference
from entropy_jax.fitting.result import Fit
from entropy_jax.fitting.solving import solve
from entropy_jax.fitting.summary import as_plain
from entropy_jax.report.formats import fixed, number
from entropy_jax.specs.errors import SettingError, listing, one_of
from entropy_jax.specs.model import Model

At = Literal["average", "means"]


class DiscreteFit(Fit):
    """A fit whose fitted values are probabilities, with a column for each category or state."""

    _no_supports = (
        "The coefficients of {kind} have no supports. Its probabilities are fitted_values."
    )

    def bootstrap(self, replications: int = 1000, **settings: Any) -> Bootstrap:
        """Refit to resamples of the rows, of blocks or of clusters, as for any fit."""
        if settings.get("method") in ("residual", "wild"):
            raise SettingError("method", "a changed error would give no category. Use 'pairs'.")
        return super().bootstrap(replications, **settings)

    @cached_property
    def constants_test(self) -> HypothesisTest:
        """Twice the cross entropy beyond that of constants alone: a test that no term matters.

        Without noise it is the likelihood-ratio test of logit.
        """
        gain, values = float(self._solution.objective), self._setup.values.copy()
        size = self._terms.shape[1]
        values[:, -size:] = np.arange(size) == 0  # The same shape needs no new program.
        alone = solve(self._setup, values)
        statistic = 2 * np.maximum(gain - float(alone.objective), 0)
        return HypothesisTest("Entropy-ratio", "constants alone", float(statistic), self._slopes)

    @property
    def mcfadden_rsquared(self) -> float:
        """The share that the terms remove of what constants alone leave unexplained."""
        by_row = special.xlogy(self._responses(), self._prior_rows).sum(axis=1)
        used = self._setup.weights > 0
        left = -self._setup.weights[used] @ by_row[used] - float(self._solution.objective)
        gain = self.constants_test.statistic / 2
        return float(gain / (gain + left))

    def _lacks(self) -> dict[str, str | None]:
        kind = self._setup.spec.kind
        alone = "A comparison with constants alone needs a logit with a constant and other terms."
        return super()._lacks() | {
            **dict.fromkeys(
                ("constants_test", "mcfadden_rsquared"), None if self._slopes else alone
            ),
            "normalised_entropy": None,
            "pseudo_rsquared": None,
            "entropy_ratio_test": f"{kind} cannot impose a hypothesis. Use wald_test.",
            "sensitivity": f"{kind} has no coefficient supports. Refit with another error_support.",
            "cross_validate": f"{kind} has no stretch or weight to cross-validate.",
        }

    @property
    def _terms(self) -> np.ndarray:
        """The regressors, which are the data's last columns."""
        raise NotImplementedError

    @property
    def _prior_rows(self) -> np.ndarray:
        """The prior probabilities, for all rows or for each."""
        raise NotImplementedError

    def _logits(self) -> list[tuple[np.ndarray, int]]:
        """Return the rows of each logit in the model, and its number of categories."""
        raise NotImplementedError

    @cached_property
    def _slopes(self) -> int:
        """The free coefficients beyond constants; zero unless the terms can make a constant."""
        count = 0
        for rows, categories in self._logits():
            terms = self._terms[rows]
            if rank(np.column_stack([terms, np.ones(len(terms))])) > rank(terms):
                return 0
            count += (rank(terms) - 1) * (categories - 1)
        return count

    def _comparison(self) -> dict[str, Any]:
        """Return the comparison with constants alone as plain data, if there is one."""
        if not self._slopes:
            return {}
        test = self.constants_test._record()
        return {"mcfadden_rsquared": self.mcfadden_rsquared, "constants_test": test}

    def _entropy_facts(self) -> list[tuple[str, str]]:
        """Compare the fit with constants alone, and then with the prior."""
        facts = []
        if self._slopes:
            facts = [
                (
                    "McFadden R-squared",
                    f"{fixed(self.mcfadden_rsquared, 4)}, against constants alone",
                ),
                ("Test of the terms", f"{outcome(self.constants_test)}, against constants alone"),
            ]
        return [*facts, ("Normalised entropy", fixed(self.normalised_entropy, 4) + self._against)]

    @property
    def _against(self) -> str:
        given = getattr(self._setup.spec, "prior")  # noqa: B009
        return ", against the given prior" if given else ", against equal probabilities"

    @property
    def _extra(self) -> Any:
        return (self._solution.details or Details()).extra

    @property
    def _noisy(self) -> bool:
        return bool(getattr(self._setup.spec, "noise"))  # noqa: B009

    def _cautions(self) -> list[str]:
        setup, found, unshrunk = self._setup, self._found, self._unshrunk
        remedy = "Narrow error_support, or set noise: false."
        shrunk = unshrunk.cautions(setup, found, self._cov) if unshrunk else ()
        usual = diagnosis.cautions(setup, found, np.zeros((1, 1)))
        return [*(f"{text} {remedy}" for text in shrunk), *usual]

    def _margins(self, at: At) -> Margins:
        one_of("at", at, ("average", "means"))
        chosen: Margins = self._extra.average if at == "average" else self._extra.at_means
        return chosen

    def _noise_fact(self, usual: str) -> tuple[str, str]:
        support = getattr(self._setup.spec, "error_support")  # noqa: B009
        if support is None:
            return "Error support", usual if self._noisy else "none: the moments hold exactly"
        centre, half_width = support.span
        if not support.family.is_bounded:
            return "Error support", f"{support.distribution}, sd {number(half_width)}"
        ends = centre - half_width, centre + half_width
        return "Error support", " to ".join(map(number, ends))


def outcome(test: HypothesisTest) -> str:
    """Return a test's result for a summary."""
    return f"{test.statistic:.5g} on {test.df} df, p-value {test.pvalue:.4f}"


def effects_frame(values: Any, errors: Any, index: pd.Index, level: float) -> pd.DataFrame:
    """Return effects with their standard errors, normal tests and intervals."""
    return inference(values, errors, index, level).rename(columns={"estimate": "effect"})


def effects_record(effects: pd.DataFrame) -> dict[str, Any]:
    """Return effects and their standard errors as plain data, nested by each level of the index."""
    record: dict[str, Any] = {}
    for (*path, term), *numbers in effects[["effect", "std_error"]].itertuples():
        place = record
        for name in path:
            place = place.setdefault(name, {})
        place[term] = dict(zip(("effect", "std_error"), map(as_plain, numbers), strict=True))
    return record


def collinearity(terms: Sequence[str], values: np.ndarray, weights: np.ndarray) -> str:
    """Say why the coefficients of these ``(n, terms)`` regressors cannot be told apart."""
    model = Model.system(["", *terms], {"": terms})
    reason = explain_singularity(np.pad(values, ((0, 0), (1, 0))), weights, model)
    return (
        f"{reason if reason and 'identity' not in reason else 'the regressors are collinear'}. "
        "A term that earlier ones imply has a coefficient and a marginal effect of zero, and the "
        "fitted probabilities are those without it. Drop that term."
    )


def rank(values: np.ndarray) -> int:
    """Return how many of the columns are independent, whatever their units."""
    sizes = np.linalg.norm(values, axis=0)
    return int(np.linalg.matrix_rank(values / np.where(sizes > 0, sizes, 1), tol=1e-10))


def separation(
    names: Sequence[str], divergence: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> str:
    """Say which of the ``(J, k)`` coefficients are infinite, given the ``(n, k)`` regressors."""
    sizes = np.abs(divergence * np.sqrt(weights @ values**2)).ravel()
    growing = [name for name, size in zip(names, sizes, strict=True) if size > 1e-4 * sizes.max()]
    which = f" ({listing(growing)})" if growing else ""
    return (
        f"the regressors separate the outcomes, so some coefficients would be infinite{which}. "
        "Remove noise: false, which gives finite estimates, or drop a term or merge categories."
    )
