import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.report.build import build_report
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.study.store.csv_files import read_frame
from entropy_jax.study.summary.differences import difference
from entropy_jax.study.summary.draws import Draws

N, SD = "design.n", "design.errors.sd"
KINDS = "mean bias sd variance mse rmse mean_se model_se interval_length coverage size power"


def n_times_sd(unit, chunk):
    population = unit.source.population
    chunk.estimate[:] = population.n * population.error_sd["y"]


def test_maps_and_loops_put_each_cell_in_its_place(make_results, drawn):
    sweep = {N: [10, 20, 30], SD: [1, 2]}
    build_report(make_results(sweep=sweep, exclude=[{N: 20, SD: 1}], alter=n_times_sd))
    image = drawn["heat-map"].axes[0].images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(image, [[10, np.nan, 30], [20, 40, 60]])
    steps = drawn["nested-loops"].axes[0].patches[0].get_data().values
    np.testing.assert_array_equal(steps, [10, 20, 40, 30, 60])


def test_zipped_axes_are_drawn_as_one(make_results, drawn):
    sweep = {N: [10, 20, 30], SD: [3, 2, 4]}
    build_report(make_results(sweep=sweep, zip=[N, SD], alter=n_times_sd))
    assert not {"heat-map", f"sweep-{SD}"} & set(drawn)
    np.testing.assert_array_equal(drawn[f"sweep-{N}"].axes[0].lines[0].get_ydata(), [30, 40, 120])


def test_a_study_that_stopped_at_its_precision_is_not_called_unfinished(make_results, page, drawn):
    precision = {"statistic": "mean", "mcse": 0.2, "minimum": 50}
    text = page(make_results(precision=precision, stop=50, scenarios={"a": {}, "b": {N: 9}})).text
    assert "unfinished" not in text
    assert "ceiling" not in text
    text = page(make_results(precision=precision | {"mcse": 0.001}, stop=200)).text
    assert "1 cell reached the ceiling" in text


def test_differences_are_paired_and_leave_out_either_side_s_failures(make_results, page, drawn):
    def alter(unit, chunk):
        chunk.estimate[:] = np.arange(200)[:, None] + 0.5 * (unit.label == "second")
        chunk.status[:20] = unit.label == "first"

    folder = make_results(alter=alter)
    assert page(folder).tables["tables/differences"][1][:2] == ["second", "first"]
    row = read_frame(folder / "tables/differences.csv").iloc[0]
    assert list(row) == ["second", "first", "x", "mean", 0.5, 0, 180]
    assert list(ej.load(folder).differences.iloc[0]) == list(row)


@pytest.mark.parametrize("given", [*KINDS.split(), "armse", {"kind": "share", "upper": 0.2}])
def test_a_difference_s_error_is_its_spread_over_many_studies(given):
    statistic, rng = STATISTICS.parse(given), np.random.default_rng(1)
    function, found = statistic.load(), []
    for _ in range(300):
        shared, own = rng.normal(size=(2, 400))
        pair = [
            Draws({"estimate": x, "std_error": 1 + 0.1 * x**2, "truth": np.full(400, 0.3)})
            for x in (shared, 1.3 * shared + 0.4 * own)
        ]
        found.append(difference(statistic, *pair))
    first, second = (function(draws, **statistic.arguments()).value for draws in pair)
    assert found[-1].value == pytest.approx(first - second)
    values, errors, _ = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
