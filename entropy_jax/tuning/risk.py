"""An estimator's squared errors on fixed draws, and their derivatives in its settings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.status import Status
from entropy_jax.designs.sample import Sample
from entropy_jax.estimators import frames
from entropy_jax.programs import compiler
from entropy_jax.programs.binding import Program, bind
from entropy_jax.specs.errors import InputError
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.frame import Frame
from entropy_jax.study.plan.units import Task, Unit, default_capacity
from entropy_jax.study.run import kernels


class FiniteDifference(NamedTuple):
    """An estimator at two close values of one setting, and the distance between those."""

    name: str
    below: EstimatorSpec
    above: EstimatorSpec
    distance: float


class Risk:
    """The summed squared error of some parameters, in some replications of one unit."""

    def __init__(self, unit: Unit, names: Sequence[str], span: range, *, keep: bool) -> None:
        self.unit = unit
        self.columns = [i for i, one in enumerate(unit.parameters) if one.name in names]
        capacity = default_capacity(unit.source, [unit])
        self.tasks = [
            Task(unit.source, start, min(start + capacity, span.stop), (unit,), capacity)
            for start in span[::capacity]
        ]
        self._kept = list(self._simulate()) if keep else None
        self._truths: dict[int, np.ndarray] = {}

    def _simulate(self) -> Iterator[tuple[Task, Sample]]:
        return ((task, kernels.simulate(task)) for task in self.tasks)

    def losses(self, estimator: EstimatorSpec) -> np.ndarray:
        """Return each replication's loss; NaN where the fit failed."""
        unit, parts = replace(self.unit, estimator=estimator), []
        for task, samples in self._kept or self._simulate():
            chunk = kernels.fit(task, unit, samples)
            truth = self._truths[task.start] = chunk.truth[:, self.columns]
            if not self.columns or np.isnan(truth).any():
                raise InputError(
                    f"{unit.label}: there is no true value to compare with. In 'parameters', "
                    "select those that both the design and this estimator have."
                )
            loss = np.square(chunk.estimate[:, self.columns] - truth).sum(axis=1)
            parts.append(np.where(chunk.status == Status.CONVERGED, loss, np.nan))
        return np.concatenate(parts)

    def with_gradient(
        self, estimator: EstimatorSpec, differences: Sequence[FiniteDifference]
    ) -> np.ndarray | None:
        """Return the mean loss followed by its derivatives; None if any fit fails."""
        if not self._truths:
            self.losses(estimator)
        program, traced = self._bind(estimator)
        rates = [self._rates(program, one) for one in differences]
        moving = tuple(i for i in range(len(traced)) if any(rate[i].any() for rate in rates))
        tangents = [np.stack([rate[i] for rate in rates]) for i in moving]
        static = program, moving, (framing := self.unit.framing) and framing.frame
        traced += [np.array(framing.numbers, float)] if framing else []
        n, parts = np.int32(self.unit.source.population.n), []
        for task, samples in self._kept or self._simulate():
            count = np.int32(task.stop - task.start)
            found = compiler.call(derivative_kernel, static, traced, tangents, samples, n, count)
            estimate, jacobian, status = (np.asarray(array)[:count] for array in found)
            if (status != Status.CONVERGED).any():
                return None
            error = estimate[:, self.columns] - self._truths[task.start]
            gradient = 2 * np.einsum("rp,rsp->rs", error, jacobian[:, :, self.columns])
            parts.append(np.column_stack([np.square(error).sum(axis=1), gradient]))
        return np.asarray(np.concatenate(parts).mean(axis=0))

    def _bind(self, estimator: EstimatorSpec) -> tuple[Program, list[np.ndarray]]:
        model, population = self.unit.model, self.unit.source.population
        return bind(estimator.load(), estimator.arguments(model, population), model)

    def _rates(self, program: Program, difference: FiniteDifference) -> list[np.ndarray]:
        """Return the traced arguments' derivatives in a setting.

        NumPy builds them from the settings, nearly always linearly, so a difference is accurate.
        """
        (low, below), (high, above) = self._bind(difference.below), self._bind(difference.above)
        if not low == program == high:
            raise InputError(
                f"{difference.name}: a small change of this gives the estimator another form. "
                "Tune a support by stretch, lower, upper, margin or sigmas, with bounds off zero."
            )
        pairs = zip(below, above, strict=True)
        rates = [np.subtract(b, a, dtype=float) / difference.distance for a, b in pairs]
        if not any(rate.any() for rate in rates):
            raise InputError(f"{difference.name}: this has no effect on the fit. Leave it out.")
        return rates


def derivative_kernel(
    static: tuple[Program, tuple[int, ...], Frame | None],
    traced: list[Array],
    tangents: list[Array],
    samples: Sample,
    n: Array,
    count: Array,
) -> Any:
    """Return the first ``count`` estimates, their derivatives along each tangent, and statuses.

    ``static`` is the estimator, the numbers of the traced arguments that the tangents move, and
    the frame.
    """
    program, moving, frame = static
    rows = (jnp.arange(samples.data.shape[1]) < n).astype(samples.data.dtype)

    def one(sample: Sample) -> Any:
        seen = frames.arrange(frame, traced, sample.data, rows)

        def fit(moved: list[Array]) -> tuple[Array, Array]:
            values = dict(enumerate(traced)) | dict(zip(moving, moved, strict=True))
            estimate = program(list(values.values()), seen.data, seen.rows.weights)
            return estimate.params, estimate.status

        def along(tangent: list[Array]) -> Any:
            return jax.jvp(fit, ([traced[i] for i in moving],), (tangent,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(tangents)

    return kernels.map_batches(one, samples, count, min(kernels.CPU_LANES, len(samples.data)))
