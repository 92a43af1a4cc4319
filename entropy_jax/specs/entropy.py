"""The settings that entropy estimators share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from entropy_jax.specs.base import Count, Positive, Share
from entropy_jax.specs.design import Population
from entropy_jax.specs.errors import Caution, NoEffect, SettingError, within
from entropy_jax.specs.estimator import Counterpart, EstimatorSpec, Restrictable
from entropy_jax.specs.expressions import Relation, parse_relations
from entropy_jax.specs.model import REDUCED_FORM, Equation, Model, Parameter
from entropy_jax.specs.resampling import CrossValidateSpec
from entropy_jax.specs.supports import Supports, SupportSpec, assign, lookup_keys


def unshrunk_limit(name: str, **rule: str) -> Counterpart:
    """Return an estimator itself, with no weight on the prior and supports too wide to matter."""
    errors = {"sigmas": 1000, "auto": True, **rule}  # With auto, a default fit's program serves.
    return name, {"weight": 0, "stretch": 1000, "error_support": errors, "error_supports": {}}


class EntropySpec(EstimatorSpec):
    """Settings that the entropy estimators share."""

    automatic: ClassVar[tuple[str, ...]] = ("supports", "error_support")  # auto in a fit to data

    supports: Supports = {}
    """By full name, then term, then endogenous or reduced_form, then default.

    With none, each is ±5 times its coefficient's natural size in the sample; in a fit to
    data that is auto, which widens where it would shrink what the data clearly show.
    """
    stretch: Positive = 1.0
    """Scale every coefficient's support about its centre."""
    error_support: SupportSpec = SupportSpec(sigmas=3)
    """The three-sigma rule; in a fit to data, auto, which widens it to clear large residuals."""
    error_supports: Supports = {}
    """Exceptions to error_support: by equation, reduced_form.<variable> or reduced_form."""
    weight: Share = 0.5
    """The share of the objective on the coefficients; the errors get the rest."""
    infeasible: Literal["fail", "widen"] = "fail"
    """widen doubles the error support until a solution exists, and flags the fit.

    In a fit to data it goes on until no error is near an edge.
    """
    solver: Literal["newton", "jaxopt-lbfgs"] = "newton"
    max_iterations: Count = 300
    cross_validate: CrossValidateSpec | None = None
    """Choose stretch or weight in every sample, by the error on rows that are held out."""

    def derived_names(self, model: Model) -> tuple[str, ...]:
        """Return the names of the settings that are chosen."""
        return self.cross_validate.names(self) if self.cross_validate else ()

    def for_data(self) -> Self:
        """Let the supports that were not given widen where the data need it."""
        given = self.model_dump(exclude_unset=True)
        errors = self.error_support.model_dump(exclude_defaults=True) | {"auto": True}
        auto = {"supports": {"default": "auto"}, "error_support": errors}
        return self.parse(given | {key: auto[key] for key in self.automatic if not given.get(key)})

    def supported(self, model: Model) -> tuple[Parameter, ...]:
        """Return the coefficients that have a support."""
        return self.parameters(model)

    def noisy(self, model: Model) -> tuple[Equation, ...]:
        """Return the equations that have an error support."""
        return model.equations

    def arguments(self, model: Model, population: Population) -> dict[str, Any]:
        """Return the function's keywords."""
        return {
            "supports": self._coefficient_supports(model, population),
            "error_support": self._error_supports(model, population),
            "weight": self.weight,
            "infeasible": self.infeasible,
            "solver": self.solver,
            "max_iterations": np.array(self.max_iterations, np.int32),
        } | ({"clear": True} if self.infeasible == "widen" and not population.simulated else {})

    def cautions(self, model: Model, population: Population) -> Iterator[Caution]:
        """Warn of a support that nothing takes, and of widening one that has no ends."""
        yield from super().cautions(model, population)
        wanted = {one.name: lookup_keys(one) for one in self.supported(model)}
        taken = assign(self._supports(), wanted)
        yield from unused_supports("supports", self._stated_supports(), taken, "coefficient")
        errors = self._error_keys(model)
        yield from unused_supports("error_supports", self.error_supports, errors.values(), "error")
        shared = set(errors.values()) - set(self.error_supports) or self.error_support.auto
        yield from self.without_effect("error_support", shared, "when error_supports covers all")
        used = (self.error_supports.get(key, self.error_support) for key in errors.values())
        ends = any(one.family.has_edge for one in used)
        yield from self.without_effect("infeasible", ends, "when the error support has no ends")

    def _stated_supports(self) -> list[str]:
        return list(self.supports)

    def _supports(self) -> Mapping[str, SupportSpec]:
        sized = {
            key: one.model_copy(update={"scale": "coefficient"})
            for key, one in self.supports.items()
            if one.auto and not one.scale
        }
        return self.supports | sized or {"default": SupportSpec(scale="coefficient")}

    def _stretch(self, parameter: Parameter) -> float:
        return self.stretch

    def _coefficient_supports(self, model: Model, population: Population) -> list[SupportSpec]:
        parameters, supports = self.supported(model), self._supports()
        with within("supports"):
            keys = assign(supports, {one.name: lookup_keys(one) for one in parameters})
        rows = [
            (key, population.error_sd.get(one.equation), self._stretch(one))
            for key, one in zip(keys, parameters, strict=True)
        ]
        applied = {}
        for key, sd, stretch in dict.fromkeys(rows):
            with within("supports", key):
                applied[key, sd, stretch] = supports[key].applied(sd, stretch)
        return [applied[row] for row in rows]

    def _error_keys(self, model: Model) -> dict[str, str]:
        wanted = {
            one.name: [one.name, *[REDUCED_FORM] * (one not in model.equations), "default"]
            for one in self.noisy(model)
        }
        with within("error_supports"):
            keys = assign({"default": self.error_support} | self.error_supports, wanted)
        return dict(zip(wanted, keys, strict=True))

    def _error_supports(self, model: Model, population: Population) -> list[SupportSpec]:
        supports, applied = {"default": self.error_support} | self.error_supports, []
        for name, key in self._error_keys(model).items():
            with within(
                *(("error_supports", key) if key in self.error_supports else ("error_support",))
            ):
                if supports[key].scale == "coefficient":
                    problem = "this scale is for coefficients. Use response or residual."
                    raise SettingError("scale", problem)
                applied.append(supports[key].applied(population.error_sd.get(name)))
        return applied


class RestrictableEntropy(Restrictable, EntropySpec):
    """Settings of an entropy estimator that takes restrictions."""

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        if self.restrictions and self.solver != "newton":
            raise SettingError("solver", "only newton takes restrictions. Remove this.")
        return self


def unused_supports(
    setting: str, keys: Iterable[str], taken: Iterable[str], noun: str
) -> Iterator[Caution]:
    """Warn of the keys from which no coefficient or error takes its support."""
    for key in sorted(set(keys) - set(taken)):
        cause = f"the model has no such {noun}, or each has a more specific key"
        yield NoEffect((setting, key), f"this has no effect, since {cause}. Remove it.")


def equalities(text: str, names: Sequence[str]) -> tuple[Relation, ...]:
    """Parse a hypothesis about the parameters ``names``, and refuse an inequality."""
    relations = parse_relations(text, names)
    for one in relations:
        if one.kind != "=":
            raise SettingError((), f"'{one.text}' is an inequality. Only equalities are tested.")
    return relations
