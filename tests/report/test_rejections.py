import numpy as np
import pytest

from entropy_jax.core.status import Status
from entropy_jax.report import terminal

TESTED = {
    "design": {"kind": "instrumental", "n": 30, "concentration": 10},
    "estimators": {"el": "el", "gmm": "gmm"},
    "parameters": ["x", "J", "LR"],
}


def reject_a_tenth_and_a_fifth(unit, chunk):
    for column, parameter in enumerate(unit.parameters):
        if parameter.name in ("J", "LR"):
            chunk.estimate[:, column] = np.arange(200) % (10 if parameter.name == "J" else 5)


@pytest.mark.parametrize("label", [None, "rate"])
def test_tests_have_a_table_of_their_own(make_results, page, drawn, label):
    statistics = ["mean", {"kind": "rejection", "label": label}]
    folder = make_results(**TESTED, statistics=statistics, alter=reject_a_tenth_and_a_fifth)
    tables = page(folder).tables
    assert [row[0] for row in tables["tables/summary"][1:]] == ["el", "gmm"]
    assert tables["tables/summary"][0] == ["estimator", "mean"]
    assert tables["tables/tests"] == [
        ["estimator", "J", "LR"],
        ["el", "0.100 (0.021)", "0.200 (0.028)"],
        ["gmm", "0.100 (0.021)", ""],
    ]
    estimates, tests, _ = terminal.summary_text(folder, []).split("\n\n")
    assert estimates.split()[:3] == ["estimator", "parameter", "mean"]
    assert tests.splitlines()[3].split() == ["el", "0.100", "(0.021)", "0.200", "(0.028)"]


def test_a_study_of_tests_alone_counts_its_failed_fits(make_results, page, drawn):
    def alter(unit, chunk):
        chunk.status[:7] = Status.SINGULAR

    report = page(make_results(**TESTED, statistics=["rejection"], alter=alter))
    assert "tables/summary" not in report.tables
    assert "Failed fits are left out: el, 7 of 200; gmm, 7 of 200." in report.text


def test_a_study_without_tests_has_no_such_table(make_results, page, drawn):
    assert "tables/tests" not in page(make_results(statistics=["mean", "rejection"])).tables
