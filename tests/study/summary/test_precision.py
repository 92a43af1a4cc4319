"""The stopping rule, on made-up draws whose Monte Carlo errors are known."""

import numpy as np
import pytest

from entropy_jax.programs import compiler
from entropy_jax.report.terminal import failure_lines
from entropy_jax.study.plan.config import Study
from entropy_jax.study.run.preview import compilations, dry_run
from entropy_jax.study.run.runner import missing, run_study
from entropy_jax.study.store import chunks
from entropy_jax.study.store.csv_files import to_csv
from entropy_jax.study.summary.precision import needed
from entropy_jax.study.summary.summarise import summarise

NOISE = np.random.default_rng(0).normal(size=4000)
STUDY = {
    "replications": 3000,
    "design": {"kind": "linear", "n": 20, "coefficients": {"x": 2}},
    "estimators": {"ols": {"kind": "ols"}},
    "sweep": {"design.errors.sd": [0.5, 1.2, 9]},
    "statistics": ["bias", "coverage"],
    "precision": {"statistic": "bias", "mcse": 0.05},
}


def store(out, unit, span, status=0):
    column = unit.source.population.error_sd["y"] * NOISE[span.start : span.stop, None]
    zeros = np.zeros(len(span), np.int8)
    arrays = (2 + column, 1e3 + 0 * column, 2 + 0 * column, zeros + status, zeros, zeros, column)
    chunks.write_chunk(out, unit, chunks.Chunk(span.start, *arrays, column[:, :0]))


def finish(out, size=4000, status=0, **settings):
    study = Study(STUDY | settings)
    while lacking := missing(study, out):
        for unit, gaps in lacking.items():
            for gap in gaps:
                for start in gap[::size]:
                    store(out, unit, range(start, min(start + size, gap.stop)), status)
    assert {unit.replications for unit in study.units} == {study.spec.replications}
    return [len(span) for span in needed(study, out, study.cells).values()]


def test_each_cell_stops_at_the_first_count_that_is_precise_enough(tmp_path):
    # sd/√R is at most 0.05 from R = 100, 576 and 32,400.
    assert finish(tmp_path) == [250, 1000, 3000]
    summary, failures = summarise(Study(STUDY), tmp_path)
    assert summary.frame().n_used[::2].tolist() == [250, 1000, 3000]
    assert [row["precision"] for row in failures.texts()] == ["reached", "reached", "ceiling"]
    (tmp_path / "failures.csv").write_text(to_csv(failures), "utf-8")
    assert "ceiling" in failure_lines(tmp_path)[0]


def test_chunks_and_surplus_replications_change_nothing(tmp_path):
    finish(tmp_path / "small", size=170)
    for unit in Study(STUDY).units:
        store(tmp_path / "whole", unit, range(4000))
    assert summarise(Study(STUDY), tmp_path / "small") == summarise(
        Study(STUDY), tmp_path / "whole"
    )


def test_a_higher_ceiling_goes_on(tmp_path):
    assert finish(tmp_path, replications=300) == [250, 300, 300]
    assert finish(tmp_path) == [250, 1000, 3000]


def test_failed_fits_are_never_precise(tmp_path):
    assert finish(tmp_path, status=1, replications=600) == [600] * 3


def test_a_share_of_one_is_not_taken_for_exact(tmp_path):
    assert finish(tmp_path, precision={"statistic": "coverage", "mcse": 0.0015}) == [1000] * 3


@pytest.mark.parametrize("sizes", [[19, 20], [20, 200_000]])
def test_the_preview_counts_the_programs_that_a_run_compiles(tmp_path, monkeypatch, sizes):
    sweep = {"design.n": sizes, "design.errors.sd": [1, 2]}
    study = Study(STUDY | {"sweep": sweep, "precision": None, "replications": 8})
    monkeypatch.setattr(compiler, "_programs", {})
    run_study(study, tmp_path)
    assert sum(compilations(study)) == len(compiler._programs) == (2 if 19 in sizes else 4)
    assert "Cells:        4 (2 of design.n x 2 of design.errors.sd)" in dry_run(study)
    assert "Fits:         32\n" in dry_run(study)
