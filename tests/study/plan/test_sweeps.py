import pytest

from entropy_jax.specs.errors import InputError
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.config import Study

BASE = {
    "replications": 10,
    "design": {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1, "x": 2}},
    "estimators": {"ols": {"kind": "ols"}, "gme": {"kind": "gme"}},
}
N, SD, STRETCH = "design.n", "design.errors.sd", "estimators.gme.stretch"
GRID = {N: [10, 20], SD: [1, 2]}


def values(**settings):
    return [tuple(cell.values.values()) for cell in Study(BASE | settings).cells]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"from": 1, "to": 3}, [1, 2, 3]),
        ({"from": 0.1, "to": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"from": 1, "to": 6, "step": 2}, [1, 3, 5]),
        ({"from": 1, "to": 2, "count": 3}, [1, 1.5, 2]),
        ({"from": 0.1, "to": 10, "count": 5, "scale": "log"}, [0.1, 0.316228, 1, 3.16228, 10]),
        ({"from": 1, "to": 4, "count": 6, "scale": "log", "round": True}, [1, 2, 3, 4]),
    ],
)
def test_ranges(given, expected):
    assert values(sweep={STRETCH: given}) == [(value,) for value in expected]


def test_zipped_axes_move_together_and_cross_with_the_rest():
    sweep = {N: [10, 10, 30], STRETCH: [1, 2], SD: [1, 2, 3]}
    assert values(sweep=sweep, zip=[N, SD]) == [
        (n, stretch, sd) for n, sd in [(10, 1), (10, 2), (30, 3)] for stretch in (1, 2)
    ]


def test_exclusions_match_every_named_axis_and_any_listed_value():
    sweep = {N: [10, 20, 30], SD: [1, 2]}
    assert values(sweep=sweep, exclude=[{N: [10, 30], SD: 2.0}, {N: 20}]) == [(10, 1), (30, 1)]


def test_scenarios_are_an_axis_and_share_what_they_leave_alone():
    scenarios = {"base": {}, "wide": {STRETCH: 3}, "noisy": {SD: 4, STRETCH: 3}}
    study = Study(BASE | {"scenarios": scenarios, "sweep": {N: [10]}})
    assert study.spec.sweep == {"scenario": list(scenarios), N: [10]}
    base, wide, noisy = (cell.units for cell in study.cells)
    assert base[0] is wide[0] is not noisy[0]
    assert [one[1].estimator.stretch for one in (base, wide, noisy)] == [1, 3, 3]
    assert StudySpec.parse(study.spec.model_dump(exclude_none=True)).sweep == study.spec.sweep


def test_a_cell_has_one_id_however_the_sweep_is_written():
    forms = [
        {"sweep": {N: [10], SD: [2.0]}},
        {"sweep": {SD: [2], N: [10]}, "zip": [[N, SD]]},
        {"sweep": {N: {"from": 10, "to": 11}, SD: [2]}, "exclude": [{N: 11}]},
        {"scenarios": {"only": {N: 10, SD: 2}}},
    ]
    ids = {unit.cell_id for form in forms for unit in Study(BASE | form).units}
    assert ids == {"design.errors.sd=2;design.n=10"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweep": {N: {"from": 1, "to": 1e300}}}, "limit is 100,000 cells"),
        ({"sweep": {N: {"from": 1, "to": 400}, SD: {"from": 1, "to": 400}}}, "160,000 cells"),
        ({"sweep": {N: {"from": 1, "to": 9, "stpe": 2}}}, "design.n.stpe: .* mean 'step'"),
        ({"sweep": {N: {"from": 9, "to": 1}}}, "design.n.to: this must be above"),
        ({"sweep": {N: {"to": 1}}}, "design.n.from: this setting is required"),
        ({"sweep": {SD: {"from": 0, "to": 1, "count": 3, "scale": "log"}}}, "above zero"),
        ({"sweep": {N: [10], SD: [1, 2]}, "zip": [N, SD]}, "design.n has 1, design.errors.sd has"),
        ({"sweep": GRID, "zip": [N, "design.error.sd"]}, "mean 'design.errors.sd'"),
        ({"sweep": {N: [9, 9], SD: [1, 1]}, "zip": [N, SD]}, "appears twice"),
        ({"sweep": GRID, "exclude": [{N: 55}]}, "exclude.0.design.n: the axis has no value 55"),
        ({"sweep": GRID, "exclude": [{N: [10, 20]}]}, "leaves no cell"),
        ({"scenarios": {"a": {SD: -1}}}, "scenarios.a.design.errors.sd: "),
        ({"scenarios": {"a": {N: 5}}, "sweep": GRID}, "the sweep sets this too"),
        ({"scenarios": {"calm": {}}, "sweep": {"scenario": ["clam"]}}, "mean 'calm'"),
        ({"precision": {"statistic": "msee", "mcse": 1}}, "precision.statistic: .* mean 'mse'"),
        (
            {"precision": {"statistic": "mse", "mcse": 1}, "parameters": {"both": ["x"]}},
            "applies to nothing",
        ),
    ],
)
def test_faults_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Study(BASE | settings)
