"""Import paths of the first release, which programs and pickled results may still name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module: the modules that now hold its names, and then old=new for a changed name.
MOVED = {
    "api": "report.pipeline",
    "api_balance": "families.balancing.balance",
    "api_fit": "fitting.fit",
    "api_maxent": "families.maxent.maxent",
    "api_tune": "tuning.tune",
    "data.demand": "families.demand.read",
    "data.transitions": "families.discrete.markov_read",
    "estimators.balancing": "families.balancing.estimate",
    "estimators.fourier_form": "families.demand.fourier_form",
    "estimators.margins": "families.discrete.margins",
    "estimators.markov": "families.discrete.markov Chain=ChainDetails",
    "estimators.maxent": "families.maxent.estimate",
    "estimators.moment_inference": "families.moments.inference",
    "estimators.multinomial": "families.discrete.multinomial",
    "estimators.sample_maxent": "families.maxent.sample_estimate Moments=SampleMoments",
    "fitting.balance_inputs": "families.balancing.inputs Problem=BalancingProblem",
    "fitting.demand": "families.demand.result",
    "fitting.markov": "families.discrete.markov_result",
    "fitting.markov_diagnosis": "families.discrete.explain",
    "fitting.maxent_density": "families.maxent.density",
    "fitting.maxent_fit": "families.maxent.sample_result",
    "fitting.maxent_problem": "families.maxent.read Problem=MomentProblem",
    "fitting.maxent_results": "families.maxent.result",
    "fitting.moment_conditions": "families.moments.result",
    "fitting.multinomial": "families.discrete.multinomial_result",
    "fitting.regression_fit": "families.regression.result",
    "specs.balancing_estimators": "families.balancing.settings",
    "specs.choice_estimators": "families.discrete.settings",
    "specs.choice_models": "families.discrete.model",
    "specs.classical_estimators": "families.regression.settings families.systems.settings",
    "specs.cointegration_estimators": "families.cointegration.settings",
    "specs.demand": "families.demand.model",
    "specs.demand_estimators": "families.demand.settings",
    "specs.entropy_estimators": "families.regression.settings families.systems.settings",
    "specs.gel_estimators": "families.moments.settings",
    "specs.maxent": "families.maxent.model",
    "specs.maxent_estimators": "families.maxent.settings",
    "specs.regression_estimators": "families.regression.settings",
}


class _Forwarder:
    """Import an old path as a module that has the names of the new ones."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and old in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for entry in MOVED[module.__name__.partition(".")[2]].split():
            old, renamed, new = entry.partition("=")
            if renamed:
                names[old] = names[new]
            else:
                home = vars(importlib.import_module(f"{__package__}.{entry}"))
                names.update({name: home[name] for name in home if not name.startswith("__")})


def install() -> None:
    """Make the old paths importable. Nothing is loaded until one is asked for."""
    sys.meta_path.append(_Forwarder())
