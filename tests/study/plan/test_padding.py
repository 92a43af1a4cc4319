import itertools

import numpy as np
import pytest

import entropy_jax as ej
from entropy_jax.study.plan import padding
from tests.systems import linear_study

SIZES = [5, 30, 100, 390, 400, 1600]


def rows(sizes, **settings):
    study = ej.Study(linear_study(sweep={"design.n": sizes}, **settings))
    return [cell.units[0].source.rows for cell in study.cells]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"replications": 1000}, [1600] * 6),
        ({"replications": 5000}, [400] * 5 + [1600]),
        ({"replications": 10**6}, [32, 32, 112, 400, 400, 1600]),
    ],
)
def test_sizes_share_their_rows_while_padding_costs_less_than_compiling(settings, expected):
    assert rows(SIZES, **settings) == expected


@pytest.mark.parametrize("estimator", ["gme-ar1", {"kind": "gme", "restrictions": "x1 >= 0"}])
def test_an_estimator_that_iterates_is_padded_less(estimator):
    padded = rows(SIZES, replications=1000, estimators={"a": estimator})
    assert padded == [112, 112, 112, 400, 400, 1600]


def test_short_studies_of_one_size_share_a_few_wide_steps():
    assert {rows([n])[0] for n in (4, 25, 60, 100, 101, 250, 400, 401, 1600)} == {112, 400, 1600}


def test_a_large_sample_is_hardly_padded_however_few_its_replications():
    assert rows([10**6 + 1], replications=1) == [10**6 + 16]


@pytest.mark.parametrize("seed", range(10))
def test_no_other_grouping_is_cheaper(seed):
    rng = np.random.default_rng(seed)
    sizes = sorted(map(int, rng.choice(2000, 7, replace=False) + 1))
    costs = dict(zip(sizes, 10 ** rng.uniform(-4, -1, 7), strict=True))

    def total(groups):
        return sum(1 + padding._aligned(one[-1]) * sum(map(costs.get, one)) for one in groups)

    cuts = (cut for count in range(7) for cut in itertools.combinations(range(1, 7), count))
    least = min(total([list(map(int, part)) for part in np.split(sizes, cut)]) for cut in cuts)
    chosen = list(padding._groups(costs))
    assert sorted(n for group in chosen for n in group) == sizes
    assert total(chosen) == pytest.approx(least)
