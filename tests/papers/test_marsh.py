"""A short run of Marsh, Mittelhammer and Cardell's experiment, against their printed tables."""

import pandas as pd

from entropy_jax.papers.verdict import Ours, judge
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.plan.bundled import CONFIGS
from entropy_jax.study.plan.config import Study

SIZES = (25, 100)


def test_tables_1_to_3_reproduce_at_two_sample_sizes(run_as_shipped):
    study = Study("marsh-sample-size").document.value
    # GME-GJM's published column does not reproduce; docs/reference/replication.md says why.
    estimators = {label: study["estimators"][label] for label in ("2sls", "3sls", "gme-nlp")}
    results = run_as_shipped(study | {"estimators": estimators, "sweep": {"design.n": SIZES}})
    summary = results.summary.assign(condition="n=" + results.summary["design.n"].astype(str))
    published = pd.read_csv(CONFIGS / "published" / "marsh.csv", dtype={"published": str})
    cells = published.query("table <= 3").merge(summary)

    def verdict(cell, factor=1):
        nature = STATISTICS.classes[cell.statistic].nature
        ours = Ours(factor * cell.value, cell.mcse, cell.n_used, nature)
        return judge(cell.published, cell.replications, ours).verdict

    wanted = published.query("table <= 3 and estimator != 'gme-gjm'").condition
    assert len(cells) == wanted.isin([f"n={n}" for n in SIZES]).sum() > 80
    assert not summary.n_failed.any()
    assert [cell.cell for cell in cells.itertuples() if verdict(cell) != "match"] == []
    # The bands are narrow enough to tell: means that are a quarter too large would not pass.
    means = cells.query("estimator == 'gme-nlp' and statistic == 'mean' and value > 0.2")
    assert {verdict(cell, 1.25) for cell in means.itertuples()} == {"differs"}
