"""Choose the truncation points of GME-NLP for the system of Marsh, Mittelhammer and Cardell (2014).

Run it as ``python -m experiments.marsh_tuning``. docs/guides/tuning.md has the method and answer.
"""

from entropy_jax import Study, tune

GAMMAS = {"y1.y2": 0.222, "y2.y1": 0.267, "y2.y3": 0.046, "y3.y1": 0.087}
SUPPORTS = "estimators.gme-nlp.supports"
HALF_WIDTHS = {"Intercept": 20, "endogenous": 2, "default": 5}

# The narrowest supports still hold every true coefficient, those of the reduced form too.
BOUNDS = {
    f"{SUPPORTS}.Intercept.stretch": (0.6, 5),
    f"{SUPPORTS}.endogenous.stretch": (0.3, 5),
    f"{SUPPORTS}.default.stretch": (0.3, 5),
    "estimators.gme-nlp.error_support.sigmas": (1, 10),
}
TRUTHS = [
    {f"design.equations.{name}": multiple * value for name, value in GAMMAS.items()}
    for multiple in (1, -1, 2, -2)
]


def main() -> None:
    """Tune at two sample sizes, from the paper's own supports."""
    supports = {name: {"lower": -half, "upper": half} for name, half in HALF_WIDTHS.items()}
    for n in (25, 100):
        study = Study("marsh-truncation", {"sweep": {}, "design.n": n, SUPPORTS: supports})
        found = tune(study, BOUNDS, truths=TRUTHS, replications=250, fresh_replications=2000)
        print(f"n = {n}", found, found.by_truth.round(5).to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
