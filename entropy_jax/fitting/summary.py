"""A fit as a summary to read, and as plain data to store."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from entropy_jax.core.status import flag_labels
from entropy_jax.estimators.scaling import auto_of
from entropy_jax.fitting import covariance
from entropy_jax.fitting.distributions import EntropyMeasures, noisy_names
from entropy_jax.fitting.intervals import inference_table, number_table
from entropy_jax.fitting.setup import Setup
from entropy_jax.fitting.solving import bound, entropy_of, solve
from entropy_jax.report.fit_summary import Summary
from entropy_jax.report.formats import counted, fixed, number
from entropy_jax.report.tables.table import Table
from entropy_jax.specs.entropy import EntropySpec
from entropy_jax.specs.errors import listing
from entropy_jax.specs.resampling_rules import bootstrap_of
from entropy_jax.specs.supports import assign, lookup_keys


def summarise(fit: EntropyMeasures, setup: Setup, level: float) -> Summary:
    """Return the summary. That of a failed fit has its message, and no table."""
    responses = listing([equation.name for equation in setup.model.equations])
    title = f"{setup.spec.kind} fit of {responses}"
    facts = [("Status", fit.status), ("Observations", observations(fit, setup))]
    facts += _structure(setup)
    if restrictions := getattr(setup.spec, "restrictions", None):
        facts.append(("Restrictions", "; ".join(restrictions)))
    if not fit.converged:
        return Summary(title, facts, [], [fit.message])

    if setup.absorbed is not None:
        groups = len(np.unique(setup.absorbed[setup.weights > 0]))
        facts.append(("Absorbed", f"the means of {groups:,} groups; R-squared is within them"))
    if fit.chosen:
        facts.append(("Chosen", ", ".join(f"{name} {x:.6g}" for name, x in fit.chosen.items())))
    facts += [("Covariance", covariance.describe(setup)), ("R-squared", _rsquared(fit))]
    tables, notes = [coefficient_table(fit, setup, level)], []
    if fit._unshrunk is not None:
        header = [f"Unshrunk: {fit._unshrunk.name}", "Estimate", "Std. error", "Distance"]
        rows = [
            [str(name), number(value), number(error), fixed(distance, 2)]
            for name, value, error, distance in fit.unshrunk.itertuples()
        ]
        tables.append(Table(header, rows))
        notes.append("A distance is this fit's estimate less the unshrunk one, in standard errors.")
    if hasattr(fit, "supports"):
        entropies = f"{fixed(fit.normalised_entropy, 4)} (coefficients)"
        if hasattr(fit, "normalised_error_entropy"):
            entropies += f", {fixed(fit.normalised_error_entropy, 4)} (errors)"
        facts += [
            ("Normalised entropy", entropies),
            ("Pseudo R-squared", f"{fixed(fit.pseudo_rsquared, 4)} (coefficients against priors)"),
        ]
        tables.append(_supports(fit))
        notes += [*_automatic_supports(setup), *_widening_notes(fit)]
        if "Prior" in tables[-1].header:
            notes.append("A continuous support has no normalised entropy.")
    tables += _instruments(fit)
    return Summary(title, facts, tables, notes + [f"Warning: {text}" for text in fit.warnings])


def as_dict(fit: EntropyMeasures, setup: Setup) -> dict[str, Any]:
    """Return what JSON can hold: None stands for every number that does not exist."""
    record: dict[str, Any] = {
        "status": fit.status,
        "message": fit.message or None,
        "kind": setup.spec.kind,
        "nobs": fit.nobs,
        "dropped": fit.dropped,
        "cov_type": setup.cov_type,
        "params": dict.fromkeys(setup.names),
        "std_errors": dict.fromkeys(setup.names),
    }
    if fit.converged:
        wanted = ["params", "std_errors", "pvalues", "rsquared"]
        if hasattr(fit, "supports"):
            wanted += ["supports", "error_supports", "normalised_entropy", "pseudo_rsquared"]
        optional = ("unshrunk", "first_stage", "overidentification")
        wanted += [name for name in optional if hasattr(fit, name)]
        record |= {name: as_plain(getattr(fit, name)) for name in wanted}
        if hasattr(fit, "supports"):
            record["widened"] = as_plain(_widened(fit))
        record |= {"chosen": fit.chosen} if fit.chosen else {}
    if bootstrap_of(setup.spec):
        record["cov_type"] = "bootstrap"
    flags = flag_labels(int(fit._found.flags))
    return record | {"flags": flags.split("|") if flags else [], "warnings": list(fit.warnings)}


def _automatic_supports(setup: Setup) -> list[str]:
    """Say which supports a rule picked from the data."""
    spec = setup.spec
    if not isinstance(spec, EntropySpec):
        return []
    if all(one.auto for one in spec.supports.values()):
        return ["No supports were given, so the default rule picked those above from the data."]
    wanted = {one.name: lookup_keys(one) for one in spec.supported(setup.model)}
    keys = zip(wanted, assign(spec.supports, wanted), strict=True)
    picked = [key for key, one in spec.supports.items() if one.auto or one.scale == "coefficient"]
    names = [name for name, key in keys if key in picked]
    return [f"Supports picked from the data: {listing(names)}."] if names else []


def _widened(fit: EntropyMeasures) -> dict[str, dict[str, dict[str, float]]]:
    """Return the half-widths ``from`` and ``to`` which ``auto`` took each support that it moved."""
    setup, used = fit._setup, fit._entropy
    program, traced = bound(setup)
    rules = {key: x for key, x in program.keywords(traced).items() if auto_of(x) is not None}
    before = used
    if rules:  # With zeros for auto, the fit's own program reports the supports before widening.
        held = {key: rule._replace(auto=0 * rule.auto) for key, rule in rules.items()}
        before = entropy_of(solve(setup, **held, max_iterations=np.array(1, np.int32))) or used

    def moved(key: str, names: Sequence[str]) -> dict[str, dict[str, float]]:
        widths = zip(names, *(getattr(one, key).half_width for one in (before, used)), strict=True)
        return {name: {"from": a, "to": b} for name, a, b in widths if key in rules and b > a}

    return {
        "supports": moved("supports", setup.names),
        "error_supports": moved("error_support", noisy_names(setup)),
    }


def _widening_notes(fit: EntropyMeasures) -> Iterator[str]:
    reasons = (
        "Supports were widened, so as not to shrink away what the data clearly show",
        "The error support was widened, to leave room for the largest residual",
    )
    for reason, moved in zip(reasons, _widened(fit).values(), strict=True):
        changes = [f"{key} from ±{x['from']:.4g} to ±{x['to']:.4g}" for key, x in moved.items()]
        if changes:
            yield f"{reason}: {listing(changes)}."


def as_plain(value: Any) -> Any:
    """Return a number, or a table of them by label, as JSON holds it: None unless finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, pd.Series | dict):
        return {name: as_plain(item) for name, item in value.items()}
    if isinstance(value, str):
        return value
    return float(value) if math.isfinite(value) else None


def observations(fit: EntropyMeasures, setup: Setup) -> str:
    """Say how many observations were used, and how many rows were weighted or dropped."""
    remarks = [f"the weights of {len(setup.weights):,} rows"] if setup.weighted else []
    if fit.dropped:
        remarks.append(f"{counted(fit.dropped, 'row')} dropped for missing values")
    return f"{fit.nobs:,.10g}" + (f" ({'; '.join(remarks)})" if remarks else "")


def _structure(setup: Setup) -> list[tuple[str, str]]:
    model = setup.model
    endogenous = [name for name in model.regressors if name in model.endogenous]
    if not endogenous:
        return []
    if setup.spec.ignores_instruments:
        return [("Endogenous", f"{listing(endogenous)} ({setup.spec.kind} uses no instruments)")]
    return [("Endogenous", listing(endogenous)), ("Exogenous", listing(model.exogenous))]


def _instruments(fit: EntropyMeasures) -> Iterator[Table]:
    if (stage := getattr(fit, "first_stage", None)) is not None:
        header = ["First stage", "Partial R-squared", "F", "df", "p-value", "Conditional F"]
        shown = 4 if np.allclose(stage.f_statistic, stage.conditional_f, equal_nan=True) else 5
        yield number_table(header[: shown + 1], stage.iloc[:, :shown])
    if (tests := getattr(fit, "overidentification", None)) is not None and len(tests):
        yield number_table(["Over-identification", "Statistic", "df", "p-value"], tests)


def _rsquared(fit: EntropyMeasures) -> str:
    shares = fit.rsquared
    if isinstance(shares, float):
        return fixed(shares, 4)
    return ", ".join(f"{fixed(share, 4)} ({name})" for name, share in shares.items())


def coefficient_table(fit: EntropyMeasures, setup: Setup, level: float) -> Table:
    """Return the estimates with their standard errors, tests and intervals."""
    letter = "t" if covariance.is_debiased(setup) else "z"
    return inference_table("", fit._inference(level), level, letter)


def _supports(fit: EntropyMeasures) -> Table:
    entropy = fit._entropy
    continuous = entropy.supports.continuous or entropy.error_support.continuous

    def cells(row: pd.Series) -> list[str]:
        # Rounding leaves a trace in the mean of a prior that is centred on zero.
        width = 2 * row["prior_sd"] if "prior_sd" in row else row["upper"] - row["lower"]
        mean = 0.0 if abs(row["prior_mean"]) < 1e-12 * width else row["prior_mean"]
        found = [number(row["lower"]), number(row["upper"]), number(mean)]
        if not continuous:
            return found
        kind = row.get("distribution", "discrete")
        return [kind, *found, "" if kind == "discrete" else number(row["prior_sd"])]

    entropies = fit.entropy_by_coefficient
    rows = [
        [str(name), *cells(row), fixed(share, 4)]
        for (name, row), share in zip(fit.supports.iterrows(), entropies, strict=True)
    ]
    rows += [[f"Error of {name}", *cells(row), ""] for name, row in fit.error_supports.iterrows()]
    header = ["Lower", "Upper", "Prior mean"]
    header = ["Prior", *header, "Prior sd"] if continuous else header
    return Table(["Support", *header, "Entropy"], rows)
