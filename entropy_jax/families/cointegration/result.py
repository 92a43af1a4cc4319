"""What ``fit`` returns for cointegrating regressions."""

from entropy_jax.core.status import Status
from entropy_jax.fitting import diagnosis
from entropy_jax.fitting.result import Fit


class CointegrationFit(Fit):
    """A fit that is made in passes, by least squares or by entropy."""

    def _explain(self) -> str:
        setup, status = self._setup, self._found.status
        if status == Status.NOT_CONVERGED and getattr(setup.spec, "iterate", False):
            return diagnosis.UNSETTLED
        one_step = getattr(setup.spec, "one_step", False)
        if status == Status.NOT_FINITE and one_step and not diagnosis.constant_response(setup):
            return "No solution: the step starts or ends outside the supports. Remove one_step."
        return super()._explain()
