"""Say why a Markov chain has no estimate, or what to beware of in one."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from entropy_jax.core.status import Status
from entropy_jax.estimators.result import Estimate
from entropy_jax.families.discrete import result
from entropy_jax.families.discrete.chains import least_error
from entropy_jax.families.discrete.markov_read import Panel
from entropy_jax.families.discrete.model import ChainModel
from entropy_jax.families.discrete.settings import Markov
from entropy_jax.fitting.setup import Setup
from entropy_jax.specs.errors import listing, quoted


class Chain:
    """The parts of a Markov chain's setup."""

    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.spec, Markov)
        assert isinstance(setup.model, ChainModel)
        assert isinstance(setup.dataset, Panel)
        self.spec, self.model, self.panel = setup.spec, setup.model, setup.dataset
        self.states, self.weights = list(self.model.states), setup.weights
        cuts = [len(self.states), 2 * len(self.states)]
        self.origins, self.destinations, self.terms = np.split(setup.values, cuts, axis=1)
        self.prior = self.spec.prior_matrix(self.model.states)
        self.visits = self.weights @ self.origins

    def failure(self, estimate: Estimate) -> str:
        """Return why there is no estimate, and what to try."""
        status = Status(int(estimate.status))
        if status != Status.INFEASIBLE:
            return f"No solution. {status.advice}"
        if not self.model.free:
            return f"No solution: {self._unmet()}"
        assert estimate.details is not None
        divergence = estimate.details.extra.divergence
        origin = int(np.isfinite(divergence).all(axis=(1, 2)).argmax())
        names = np.reshape(self.model.coefficient_names, (len(self.states), -1))[origin]
        rows = self.origins[:, origin] * self.weights
        reason = result.separation(names.tolist(), divergence[origin], self.terms, rows)
        return f"No solution: among the moves from '{self.states[origin]}', {reason}"

    def logits(self) -> dict[str, tuple[np.ndarray, int]]:
        """Return the rows and the number of possible moves of each origin that has a logit."""
        rows, moves = self.origins.T * self.weights > 0, (self.prior > 0).sum(axis=1).tolist()
        return {
            state: (own, count)
            for state, own, count in zip(self.states, rows, moves, strict=True)
            if self.model.free and own.any() and count > 1
        }

    def cautions(self, estimate: Estimate) -> Iterator[str]:
        """Yield the warnings of a fit that converged."""
        if logits := self.logits():
            size = len(self.states) * len(self.model.terms)
            blank = np.array(self.model.free)[np.isnan(np.diagonal(estimate.cov))] // size
            if collinear := [one for one in logits if self.states.index(one) in blank]:
                rows = logits[collinear[0]][0] * self.weights
                reason = result.collinearity(self.model.terms, self.terms, rows)
                which = f"from '{collinear[0]}', " * (len(collinear) > 1)
                yield f"The moves from {quoted(collinear)} have no standard errors: {which}{reason}"
        if gaps := self.panel.gaps:
            yield (
                f"Pairs of rows that are more than one period apart give no transition: "
                f"{gaps:,} were left out."
            )
        unseen = (self.visits == 0) & ((self.prior > 0).sum(axis=1) > 1)
        if unseen.any():
            names = listing([f"'{self.states[index]}'" for index in np.flatnonzero(unseen)])
            yield (
                f"No transition starts from {names}, so the prior gives those probabilities, and "
                "they have no standard errors. Give an absorbing state a prior that only stays."
            )
        if self.model.shares or (self.model.terms and not self.model.free):
            source = "aggregate shares" if self.model.shares else "cross moments"
            open_rows = len(self.states) - self._rank()
            short = " These leave part of the matrix to the prior alone." if open_rows else ""
            yield (
                f"No standard errors exist: {source} do not show who moved where.{short} "
                "Simulate the design markov to see the estimator's error."
            )

    def _rank(self) -> int:
        """Return in how many ways the moments restrict each column of the matrix."""
        moments = self.origins * np.sqrt(self.weights)[:, None]
        if self.model.terms:
            terms = self.terms * np.sqrt(self.weights)[:, None]
            moments = linalg.orth(terms / np.abs(terms).max(axis=0).clip(min=1e-300)).T @ moments
        return int(np.linalg.matrix_rank(moments, tol=1e-10 * np.linalg.norm(moments)))

    def _unmet(self) -> str:
        used = self.weights > 0
        before, after = self.origins[used], self.destinations[used]
        moments = (self.terms.T * self.weights)[:, used] if self.model.terms else None
        if moments is not None:
            sizes = np.abs(moments).sum(axis=1, keepdims=True)
            moments = moments / np.where(sizes > 0, sizes, 1)
        what = "these shares" if moments is None else "these cross moments"
        needed = least_error(before, after, moments, self.prior > 0)
        advice = "Widen error_support." if self.spec.noise else "Remove noise: false."
        if needed is not None and needed > 1e-7:
            unit = 10.0 ** math.floor(math.log10(needed))
            width = unit * math.ceil(1.5 * needed / unit)
            advice = (
                f"The closest needs errors of {needed:.2g}. {advice[:-1]} "
                f"(error_support: [{-width:g}, 0, {width:g}] would do)."
            )
        if self.spec.noise:
            return f"no transition matrix meets {what} with errors in their support. {advice}"
        left, right = (before, after) if moments is None else (moments @ before, moments @ after)
        if np.abs(left @ np.linalg.lstsq(left, right)[0] - right).max() > 1e-9:
            reason = f"there are {len(left):,} equations for each state, and they disagree"
        elif (least_error(before, after, moments, np.ones_like(self.prior)) or 0) < 1e-7 and (
            self.prior == 0
        ).any():
            reason = "that takes a move which the prior rules out"
        else:
            reason = "that takes a negative probability"
        return f"no transition matrix meets {what} exactly: {reason}. {advice}"
