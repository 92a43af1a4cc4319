"""The numbers behind the figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from entropy_jax.report.figures import canvas, distributions, papers
from entropy_jax.report.figures.coverage import coverage
from entropy_jax.report.figures.scales import limits
from entropy_jax.report.run import Run


def test_the_density_agrees_with_scipy():
    values = np.random.default_rng(1).standard_t(3, 2000)
    grid, heights = distributions.density(values, -2, 3)
    bandwidth = 0.9 * min(values.std(ddof=1), stats.iqr(values) / 1.349) * 2000**-0.2
    expected = stats.gaussian_kde(values, bandwidth / values.std(ddof=1))(grid)
    np.testing.assert_allclose(heights, expected, atol=1e-3)


def test_a_wild_estimator_cannot_flatten_the_others():
    rng = np.random.default_rng(2)
    low, high = distributions.window([rng.normal(size=999), 1e6 * rng.standard_cauchy(999)])
    assert -30 < low < -2.5
    assert 2.5 < high < 30


numbers = st.floats(-1e100, 1e100, allow_subnormal=False).filter(lambda x: not 0 < abs(x) < 1e-100)


@given(st.lists(st.tuples(numbers, numbers.map(abs) | st.just(np.nan)), min_size=1), st.booleans())
def test_a_panel_has_a_range_that_holds_a_value(points, positive):
    values, errors = np.transpose(points)
    low, high, logarithmic = limits(values, errors, "loss" if positive else "level")
    assert (0 if logarithmic else -np.inf) < low < high < np.inf
    assert ((low <= values) & (values <= high)).any()


def test_a_shaded_range_gives_each_estimators_share(make_results, drawn):
    def alter(unit, chunk):
        chunk.estimate[:] = np.linspace(0, 1 if unit.label == "first" else 2, 200)[:, None]

    run = Run(make_results(alter=alter))
    picture = distributions.distributions(run, 1, parameters=["x"], shaded=(0.2, 0.5))
    assert "Share of x between 0.2 and 0.5: first 30.0%, second 15.0%." in picture.caption


@pytest.mark.parametrize("kind", ["curves", "contours", "scatter"])
def test_stored_figure_data_is_drawn(drawn, kind):
    x, y = [0, 1, 2], [0, 1]
    data = {"name": "n", "caption": "c", "kind": kind, "xlabel": "$x", "ylabel": "y"}
    data["points"] = [{"label": "_point", "x": [1], "y": [0.5]}]
    if kind != "scatter":
        data["lines"] = [{"label": "line", "x": x, "y": [1, None, 0]}]
    if kind == "contours":
        data["grid"] = {"x": x, "y": y, "z": [[0, 1, 2], [1, 2, None]], "levels": [0.5, 1.5]}
    with canvas.styled():
        papers.from_data("paper", data)
    axes = drawn["paper-n"].axes[0]
    assert axes.lines[-1].get_xydata().tolist() == [[1, 0.5]]
    assert (len(axes.lines), len(axes.collections)) == (1 + (kind != "scatter"), kind == "contours")
    assert drawn["paper-n"].legends[0].get_texts()[-1].get_text() == "_point"


def test_zip_plots_use_the_intervals_of_the_coverage_statistic(make_results, drawn):
    run = Run(make_results(statistics=[{"kind": "coverage", "test": "f"}]))
    assert "95% t intervals" in coverage(run, 1).caption
    lengths = [np.ptp(one[:, 0]) for one in drawn["coverage"].axes[0].collections[0].get_segments()]
    np.testing.assert_allclose(lengths, 2 * stats.t.ppf(0.975, 20 - 2))
