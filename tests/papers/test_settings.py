"""How a paper file maps results to published cells."""

import json
import subprocess
import sys

import pytest

from entropy_jax.papers import replicate
from entropy_jax.papers.fixed_fits import compare_fits
from entropy_jax.papers.illustrations import illustrate
from entropy_jax.papers.published import Paper, bundled_papers
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import bundled
from entropy_jax.study.store.csv_files import stream
from entropy_jax.study.store.folder import Folder

PUBLISHED = """cell,table,estimator,condition,parameter,statistic,published,replications
line,1,ols,,slope,estimate,1.40,
mean,2,ols,n=10,slope,mean,2.00,50
unlisted,3,ols,,slope,mean,1,50
"""
STUDY = {"design": {"kind": "linear", "n": 10}, "estimators": {"ols": "ols"}}
FIT = {
    "name": "line",
    "tables": ["1"],
    "labels": {"estimator": "ols"},
    "data": {"y": [1, 3], "x": [1, 2]},
    "estimator": {"kind": "ols", "equations": {"y": ["x"]}},
    "parameters": {"slope": "x"},
}
MAIN = {"study": "two", "tables": ["2"], "constants": {"n": 10}}
VARIANT = MAIN | {"study": "five", "variant": "steeper"}
WORDS = {"name": "A", "caption": "B", "xlabel": "x", "ylabel": "y"}
SCATTER = WORDS | {"kind": "scatter", "study": "two", "variables": ["x", "y"], "rows": 10}


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """Return a function that writes and reads a small paper, with some of its keys replaced."""
    monkeypatch.setattr(bundled, "CONFIGS", tmp_path)
    (tmp_path / "studies").mkdir()
    (tmp_path / "published.csv").write_text(PUBLISHED)
    for name, slope in (("two", 2), ("five", 5)):
        design = STUDY["design"] | {"coefficients": {"x": slope}}
        study = STUDY | {"design": design, "parameters": {"slope": "x"}}
        (tmp_path / "studies" / f"{name}.yaml").write_text(json.dumps(study))

    def read(**keys):
        table = {"caption": "", "rows": ["parameter"], "columns": ["estimator"]}
        settings = {"name": "small", "title": "", "citation": "", "published": "published.csv"}
        settings |= {"tables": {"1": table, "2": table}, "studies": [MAIN], "fits": [FIT]}
        (tmp_path / "small.yaml").write_text(json.dumps(settings | keys, indent=1))
        return Paper.read(tmp_path / "small.yaml")

    return read


def run(paper, out, **overrides):
    work = replicate.jobs([paper], overrides)
    return replicate.replicate([paper], work, out, overwrite=False, progress=lambda count: None)


def test_fits_join_the_main_verdicts_and_variants_stay_apart(paper, tmp_path):
    notes = [{"where": {"variant": name}, "note": name} for name in ("usual", "steeper")]
    again = MAIN | {"variant": "again"}
    out = tmp_path / "out"
    keys = {"main_variant": "usual", "notes": notes, "illustrations": [SCATTER]}
    returned = run(paper(studies=[VARIANT, MAIN, again], **keys), out)

    def verdicts(name, *columns):
        return [tuple(row[column] for column in columns) for row in stream(out / name)]

    main = [("line", "match", "usual", "0"), ("mean", "match", "usual", "50")]
    assert verdicts("comparison.csv", "cell", "verdict", "note", "n_used") == main
    assert returned[0]["value"] == pytest.approx(7 / 5)
    variants = [("steeper", "differs", "steeper"), ("again", "match", "")]
    assert verdicts("variants.csv", "variant", "verdict", "note") == variants
    assert verdicts("two/comparison.csv", "verdict") == [("match",)]
    assert verdicts("five/comparison.csv", "variant") == [("steeper",)]
    (figure,) = json.loads((out / "figure-data" / "small.json").read_text())
    assert len(figure["points"][0]["x"]) == 10

    run(paper(), out)
    assert not (out / "variants.csv").exists()
    assert not (out / "figure-data").exists()


def test_a_replications_report_stays_until_a_value_changes(paper, tmp_path, capsys):
    out = tmp_path / "out"
    assert [cell["n_run"] for cell in run(paper(), out)] == [0, 50]
    files = [Folder(out).write(name, "") for name in ("report.html", "tables/totals.tex")]
    run(paper(), out)
    assert not capsys.readouterr().err
    run(paper().only(["2"]), out)
    assert "covers other tables" in capsys.readouterr().err
    assert all(path.exists() for path in files)
    run(paper(), out, replications=60)
    assert "stale" in capsys.readouterr().err
    assert not any(path.exists() for path in files)


def test_an_interrupted_replication_says_that_its_comparison_is_old(paper, tmp_path, capsys):
    def interrupt(count):
        raise KeyboardInterrupt

    out, work = tmp_path / "out", replicate.jobs([paper()], {})
    out.mkdir()
    Folder(out).write("comparison.csv", "")
    with pytest.raises(KeyboardInterrupt):
        replicate.replicate([paper()], work, out, overwrite=False, progress=interrupt)
    assert "still show the last finished run" in capsys.readouterr().err


def test_someone_elses_file_is_not_replaced(paper, tmp_path):
    (tmp_path / "variants.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        run(paper(), tmp_path)
    assert (tmp_path / "variants.csv").read_text() == "mine"


def test_a_failed_fit_differs_and_says_why(paper):
    (cell,) = compare_fits(paper(fits=[FIT | {"data": {"y": [1, 3], "x": [0, 0]}}]))
    assert (cell["verdict"], cell["note"]) == ("differs", "singular")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fits": []}, "line is mapped 0 times"),
        ({"fits": [FIT, FIT]}, "line is mapped 2 times"),
        ({"studies": [VARIANT]}, "mean is mapped 0 times"),
        ({"studies": [MAIN, VARIANT, VARIANT]}, "2 times in the variant 'steeper'"),
        ({"studies": [MAIN, MAIN | {"tables": ["3"]}]}, "studies.1: this fills no published cell"),
        ({"illustrations": [SCATTER | {"study": "twoo"}]}, "Did you mean 'two'"),
        ({"illustrations": [WORDS | {"kind": "curves"}]}, "fit: kind: curves needs this"),
        ({"illustrations": [WORDS | {"kind": "curves", "fit": "line"}]}, "name a gme fit"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_line(paper, keys, message):
    with pytest.raises(InputError, match=rf"small.yaml:\d+: .*{message}"):
        illustrate(paper(**keys), {})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": None}, "exactly one of data"),
        ({"estimator": "ols"}, "its own equations"),
        ({"data": {"y": [1, 3], "xx": [1, 2]}}, "no column 'x'"),
        ({"data": {"y": [1, 3], "x": [1]}}, "differ in length"),
        ({"data": {"y": [1, 3], "x": [1, "two"]}}, "data.x.1: expected a number"),
        ({"data": "absent.csv"}, "absent.csv"),
        ({"counts": [1]}, "one count for each of the 2 rows"),
        ({"parameters": {"slope": "xx"}}, "no 'xx'. Did you mean 'x'"),
        ({"parameters": {"other": "x"}}, "0 results map to line"),
    ],
)
def test_a_wrong_fit_is_refused_with_its_line(paper, keys, message):
    with pytest.raises(InputError, match=rf"small.yaml:\d+: fits.0.*{message}"):
        list(compare_fits(paper(fits=[FIT | keys])))


@pytest.mark.parametrize("name", ["cook-harslett", "marsh"])
def test_a_bundled_paper_lists_every_published_cell(name):
    (paper,) = bundled_papers(name)
    assert len(paper.cells) == len([*stream(bundled.CONFIGS / "published" / f"{name}.csv")])
    for job in replicate.jobs([paper], {}):
        assert job.study.name in [entry.study for entry in paper.spec.studies]
        assert job.study.spec.description


def test_reading_papers_loads_no_jax():
    code = (
        "import sys; from entropy_jax.papers.published import bundled_papers;"
        "bundled_papers('all');"
        "sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_cook_and_harslett_replicate(tmp_path):
    cells = run(bundled_papers("cook-harslett")[0], tmp_path)
    others = [cell["verdict"] for cell in cells if cell["table"] != "4.9"]
    assert (len(cells), len(others)) == (72, 64)
    assert others.count("match") >= 62
    assert [cell["verdict"] for cell in stream(tmp_path / "variants.csv")] == ["match"] * 8
