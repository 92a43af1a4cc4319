"""What a study needs to know of an estimator, without fitting it."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import Field

from entropy_jax.specs import built_in
from entropy_jax.specs.base import Name, OneOrMore, Spec
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, suggest, within
from entropy_jax.specs.expressions import Relation, parse_relations
from entropy_jax.specs.frame import Sandwich
from entropy_jax.specs.model import INTERCEPT, Equation, Model, OwnModel, Parameter, unique
from entropy_jax.specs.model_keys import ModelKeys
from entropy_jax.specs.nonlinear_model import NonlinearModel, is_nonlinear
from entropy_jax.specs.registry import Component, Registry, S
from entropy_jax.specs.resampling import BootstrapSpec

Counterpart = tuple[str, dict[str, Any]]
"""An unshrunk estimator's name, and the settings that make it. It keeps any others that it has."""


class FittedEquation(Spec):
    """An equation to fit: a list of terms, {lhs, terms}, or text such as "q ~ 0 + p + x".

    Text with = in place of ~ is nonlinear, and is kept whole as the only term.
    """

    lhs: Name | None = None
    terms: Annotated[list[Name], Field(min_length=1)]

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Read a list as the terms, and text as a formula with a constant unless it drops it."""
        if isinstance(given, list | tuple):
            return {"terms": given}
        if not isinstance(given, str):
            return given
        if is_nonlinear(given):
            return {"terms": [given]}
        left, _, right = given.rpartition("~")
        terms = [term.strip() for term in _summands(right) if term.strip()]
        constant = [] if "0" in terms else [INTERCEPT]
        named = [term for term in terms if term not in ("0", "1")]
        return {"lhs": left.strip() or None, "terms": list(unique(constant + named))}

    def written(self, response: str, columns: Collection[str] = ()) -> str:
        """Return the equation as a formula, with backticks round whatever is among ``columns``."""
        names = [self.lhs or response, *(term for term in self.terms if term != INTERCEPT)]
        left, *right = (f"`{name}`" if name in columns else name for name in names)
        return f"{left} ~ {' + '.join([str(int(INTERCEPT in self.terms)), *right])}"


def _summands(text: str) -> Iterator[str]:
    """Split at each + outside brackets and backticks. There, - 1 is + 0."""
    depth = start = 0
    for found in re.finditer(r"`[^`]*`|[()+]|-\s*1\b", text):
        depth += (found[0] == "(") - (found[0] == ")")
        if depth <= 0 and found[0][0] in "+-":
            yield from (text[start : found.start()], "0" * (found[0] != "+"))
            start = found.end()
    yield text[start:]


class EstimatorSpec(ModelKeys, Component):
    """Settings of an estimator.

    Its function is ``(data, model, *, row_weights, **arguments) -> Estimate``. The class attributes
    tell shared code what it can do. For fits to data, ``reader`` may name its own function from
    settings and a table to a dataset, and ``result`` its own subclass of ``Fit``.
    """

    reader: ClassVar[str | None] = None
    result: ClassVar[str | None] = None
    linearised: ClassVar[str | None] = None  # Names the conditions that its controls come from.
    takes_inputs: ClassVar[bool] = False  # A fit names its columns by inputs, with no formula.
    time_series: ClassVar[bool] = False  # The rows are consecutive periods, and each counts once.
    autocorrelated: ClassVar[bool] = False  # Errors are AR(1); the estimate ends with their ρ.
    uses_instruments: ClassVar[bool] = False  # It allows for endogenous regressors.
    on_one_equation: ClassVar[str | None] = None  # The kind that it then reduces to.
    data_constraint: ClassVar[bool] = False  # Entropy is minimised subject to y = Xβ + e alone.
    one_solve: ClassVar[bool] = False  # A formula or a few Newton steps: cheap to pad with rows.
    masks_rows: ClassVar[bool] = True  # It is known to ignore a row of zero weight.
    has_observations: ClassVar[bool] = True  # Its rows are a sample, which can be drawn again.
    counterpart: ClassVar[Counterpart | None] = None  # What it shrinks: a fit is compared with it.
    plugin_settings: ClassVar[tuple[str, ...]] = ()  # A user's own, which may hide a model key.

    equations: Annotated[dict[Name, FittedEquation], Field(min_length=1)] | None = None
    """The equations to fit; by default the design's own."""
    exogenous: list[Name] | None = None
    """Every instrument. Any other regressor is endogenous. The model's constant is implied."""
    bootstrap: BootstrapSpec | None = None
    """Take standard errors and percentile intervals from refits to resamples."""

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Validate settings, as those of the kind's nonlinear form if an equation has ``=``."""
        if cls.user_code or not (isinstance(given, Mapping) and has_nonlinear(given)):
            return super().parse(given)
        kind = cls.model_fields["kind"].default
        built_in.load(lambda: kind in NONLINEAR)
        if kind not in NONLINEAR:
            problem = f"an equation with = is nonlinear, and {kind} fits only linear ones."
            kinds = ", ".join(NONLINEAR)
            raise SettingError("kind", f"{problem} Write it with ~, or choose from {kinds}.")
        return cast(Self, super(EstimatorSpec, NONLINEAR[kind]).parse(given))

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Load a pickle. A setting that was added since it was made has its default."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            vars(self).setdefault(name, field.default)

    @property
    def ignores_instruments(self) -> bool:
        """Whether it is known to take every regressor as given. A plugin may do anything."""
        return not (self.uses_instruments or self.user_code)

    def model(self, base: Model) -> Model:
        """Return the model that this estimator fits to samples of ``base``."""
        equations = base.equations if self.equations is None else _own(self.equations, base)
        exogenous = base.exogenous
        if self.exogenous is not None:
            with within("exogenous"):
                require_variables(self.exogenous, base.variables)
            exogenous = unique(self.exogenous)
        terms = {term for equation in equations for term in equation.terms}
        if INTERCEPT in terms | set(base.exogenous):
            exogenous = unique([INTERCEPT, *exogenous])
        for equation in equations:
            if equation.response in exogenous:
                problem = f"'{equation.response}' heads an equation, so it cannot be exogenous."
                raise SettingError("exogenous", f"{problem} List the instruments without it.")
        model = Model.system(base.variables, equations, exogenous)
        return replace(model, qualified=model.qualified or base.qualified)

    def require_absorbing(self, model: Model) -> None:
        """Refuse ``absorb``, unless taking out groups' means is the same as fitting them."""
        regression = self.one_solve or self.linearised or self.user_code
        if self.reader or self.time_series or not (regression and is_linear(model)):
            problem = f"{self.kind} cannot take out the means of groups."
            raise SettingError("absorb", f"{problem} Use a linear kind such as ols or gme.")
        if self.test_names(model) and getattr(self, "tests", None):
            problem = "these count every row as free, and absorb has fitted a mean to each group."
            raise SettingError("tests", f"{problem} Remove them, and use a Wald test.")

    def for_data(self) -> Self:
        """Return these settings with the defaults of a fit to data, where a study's differ."""
        return self

    def parameters(self, model: Model) -> tuple[Parameter, ...]:
        """Return what the entries of the estimate are; ``model.parameters`` come first."""
        return model.parameters

    def panel_columns(self) -> tuple[str | None, str | None] | None:
        """Return the columns of individuals and times, if it follows individuals through time."""
        return None

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Return what the entries of ``Details.derived`` are."""
        return ()

    def test_names(self, model: Model) -> tuple[str, ...]:
        """Return what the entries of ``Details.tests`` are."""
        return ()

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords. Floats and arrays are traced; the rest are static."""
        return {}

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Yield a warning for each setting that has no effect, or is probably a mistake.

        ``model`` is this estimator's own, and a caution's path starts at these settings.
        """
        nonlinear = isinstance(model, NonlinearModel)  # Its own columns may be its instruments.
        if self.on_one_equation and len(model.equations) == 1:
            problem = f"with one equation, {self.kind} is the same as {self.on_one_equation}."
            yield NoEffect("kind", f"{problem} Use that, or add the other equations.")
        given = set(model.regressors) <= set(model.exogenous) and not nonlinear
        if self.uses_instruments and given:
            yield Caution(
                "exogenous",
                f"no regressor is endogenous, so {self.kind} takes them all as given, as least "
                "squares does. List the instruments and the exogenous regressors under exogenous, "
                "and leave the endogenous ones out.",
            )
        # In a study the list may be there only to say which coefficients get this support.
        by_role = population.simulated and "endogenous" in getattr(self, "supports", ())
        if self.ignores_instruments and self.exogenous is not None and not by_role:
            yield Caution(
                "exogenous",
                f"{self.kind} uses no instruments, so its estimates do not allow for endogenous "
                "regressors. To use them, set kind to 2sls, or to gme-nlp for an entropy estimate.",
            )


class Restrictable(EstimatorSpec):
    """Settings of an estimator whose function takes ``restrictions``."""

    restrictions: Annotated[list[Name], OneOrMore] = []
    """Equalities and inequalities among the parameters, such as "x1 + x2 = 1" or "x1 >= 0"."""

    def restrictable(self, model: Model) -> tuple[Parameter, ...]:
        """Return the leading parameters that a restriction may name."""
        return self.parameters(model)

    def relations(self, model: Model) -> tuple[Relation, ...]:
        """Return the restrictions, parsed."""
        names = [one.name for one in self.restrictable(model)] if self.restrictions else []
        found: list[Relation] = []
        for index, text in enumerate(self.restrictions):
            with within("restrictions", index):
                found += parse_relations(text, names)
        return tuple(found)

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Add the restrictions, without their text: a sweep over their numbers compiles once."""
        relations = tuple(one._replace(text="") for one in self.relations(model))
        own = {"restrictions": relations} if relations else {}
        return super().arguments(model, population) | own


def is_linear(model: Model) -> bool:
    """Return whether every parameter multiplies a column."""
    return sum(len(one.terms) for one in model.equations) == len(model.parameters)


def sandwich_of(spec: EstimatorSpec, model: Model, cov_type: str) -> Sandwich:
    """Return what an estimator's covariance of this type needs to know."""
    numbers: dict[str, int] = {}
    equations = [numbers.setdefault(one.equation, len(numbers)) for one in spec.parameters(model)]
    return Sandwich(cov_type, bool(getattr(spec, "debiased", False)), tuple(equations))


def require_variables(names: list[str], variables: tuple[str, ...]) -> None:
    """Refuse a name that is not among the variables."""
    for name in names:
        if name not in variables:
            raise SettingError((), f"there is no variable '{name}'. {suggest(name, variables)}")


def _own(given: Mapping[str, FittedEquation], base: Model) -> tuple[Equation, ...]:
    responses = {equation.name: equation.response for equation in base.equations}
    equations = []
    for name, fitted in given.items():
        response = fitted.lhs or responses.get(name, name)
        with within("equations", name):
            require_variables([response, *fitted.terms], base.variables)
            if len({response, *fitted.terms}) <= len(fitted.terms):
                raise SettingError((), "a variable appears twice. Give each one once.")
        equations.append(Equation(name, response, tuple(fitted.terms)))
    return tuple(equations)


ESTIMATORS: Registry[EstimatorSpec] = Registry("estimator")
NONLINEAR: dict[str, Any] = {}
"""The settings that a kind has when its equations are written with ``=``."""


def nonlinear_form(settings: S) -> S:
    """Register the settings of a kind for nonlinear equations; use it as a decorator."""
    component: type[Component] = settings
    NONLINEAR[component.model_fields["kind"].default] = settings
    return settings


def has_nonlinear(keys: Mapping[str, Any]) -> bool:
    """Return whether the formula, or any of the equations, in raw settings has ``=``."""
    equations = keys.get("equations")
    texts = [keys.get("formula")]
    for one in equations.values() if isinstance(equations, Mapping) else ():
        terms = one.get("terms") if isinstance(one, Mapping) else None
        texts += terms if isinstance(terms, list) and len(terms) == 1 else [one]
    return any(map(is_nonlinear, texts))


def own_model(names: Iterable[str], base: Model, equations: Iterable[Equation]) -> OwnModel:
    """Return a model of the same responses, with ``names`` in place of the coefficients."""
    bare = tuple(one._replace(terms=()) for one in equations)
    # A study takes a true value from the design's equation; in no equation, none is known.
    shared = [one.name for one in bare if one[:2] in [known[:2] for known in base.equations]]
    stated = {one.name: shared[0] for one in base.parameters if shared}
    own = tuple(Parameter(name, stated.get(name, ""), name, "exogenous") for name in names)
    return OwnModel(base.variables, bare, (), (), qualified=False, own=own)


def require_names(given: Iterable[str], known: Iterable[str], setting: str, noun: str) -> None:
    """Refuse a name in ``setting`` that the model does not have."""
    for name in given:
        if name not in known:
            raise SettingError(setting, f"the model has no {noun} '{name}'. {suggest(name, known)}")
