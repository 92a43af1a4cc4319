import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from entropy_jax.report.figures import canvas
from entropy_jax.report.figures.distributions import normality
from entropy_jax.report.run import Run


def draw(folder):
    with canvas.styled():
        return normality(Run(folder), 3)


def test_bias_shifts_the_line_and_small_standard_errors_steepen_it(make_results, drawn):
    ideal = stats.norm.ppf((np.arange(1, 201) - 0.375) / 200.25)

    def alter(unit, chunk):
        chunk.estimate[:] = 2 + ideal[::-1, None] + (unit.label == "first")
        chunk.std_error[:] = 1 if unit.label == "first" else 0.5

    draw(make_results(alter=alter))
    first, second = (line.get_xydata() for line in drawn["normality"].axes[0].lines[1:])
    assert_allclose(first[:, 1], first[:, 0] + 1, atol=1e-12)
    assert_allclose(second[:, 1], 2 * second[:, 0], atol=1e-12)
    assert first[[0, -1], 0] == pytest.approx(ideal[[0, -1]])


def test_a_far_bias_is_written_and_leaves_the_scale_alone(make_results, drawn):
    def alter(unit, chunk):
        chunk.estimate[:] += 50 * (unit.label == "first")

    draw(make_results(alter=alter))
    panel = drawn["normality"].axes[0]
    assert panel.get_ylim() == (-4, 4)
    assert float(panel.texts[0].get_text().split()[-1]) == pytest.approx(50, abs=0.3)


def test_there_is_no_figure_without_standard_errors(make_results):
    def alter(unit, chunk):
        chunk.std_error[:] = np.nan

    assert draw(make_results(alter=alter)) is None
