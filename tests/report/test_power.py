import numpy as np

import entropy_jax as ej
from entropy_jax.report.figures.sweeps import power_curves
from entropy_jax.report.run import Run

AXIS = "design.coefficients.x1"
STUDY = {
    "replications": 400,
    "design": {"kind": "linear", "n": 30, "coefficients": {"Intercept": 1, "x1": 2, "x2": -1}},
    "estimators": {"ols": {"kind": "ols"}},
    "hypotheses": {"two": "x1 = 2"},
    "sweep": {"design.n": [30], AXIS: [2, 2.2, 2.6]},
}


def test_power_curves_show_the_summary_on_one_scale(tmp_path, drawn):
    rates = ["rejection", {"kind": "adjusted_rejection", "under": {AXIS: 2}}]
    result = ej.run(STUDY | {"statistics": ["bias", *rates]}, out=tmp_path, report=False)
    assert len(list(power_curves(Run(tmp_path), 4))) == 1
    panels = drawn[f"power-{AXIS}"].axes
    for axes, name in zip(panels, ("rejection", "adjusted_rejection"), strict=True):
        expected = result.summary.value[result.summary.statistic == name]
        np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)
        assert axes.get_ylim() == panels[0].get_ylim()
        assert axes.get_ylim()[0] < 0


def test_without_a_null_the_curves_follow_the_axis_that_moves_the_truth(tmp_path, drawn):
    sweep = {"design.n": [29, 30], AXIS: [2, 2.6]}
    ej.run(STUDY | {"sweep": sweep}, out=tmp_path, report=False)
    list(power_curves(Run(tmp_path), 4))
    assert list(drawn) == [f"power-{AXIS}"]
