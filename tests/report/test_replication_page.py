"""The page of a replication, from made-up verdicts for every published cell."""

import json
import math

import pytest

from entropy_jax.papers.published import COLUMNS, VARIANT_COLUMNS, bundled_papers
from entropy_jax.papers.replicate import job_for
from entropy_jax.report import terminal
from entropy_jax.report.compared import read_compared
from entropy_jax.study.plan.config import Study
from entropy_jax.study.store.csv_files import CsvTable, to_csv
from entropy_jax.study.store.folder import Folder

CHANGED = {
    "marsh/1/3sls/n=25/gamma21/mean": {"n_used": 870, "n_run": 1000},
    "marsh/1/gme-gjm/n=5/gamma21/mean": {"value": 9.0, "verdict": "differs", "note": "a <b>; c"},
    "marsh/1/gme-nlp/n=5/gamma21/mean": {"note": "weak"},
    "marsh/1/2sls/n=25/gamma21/mean": {"value": math.nan, "mcse": math.nan, "verdict": "differs"},
}


def verdicts(paper):
    for record in paper.cells:
        yield {
            **record,
            "paper": paper.spec.name,
            "value": float(record["published"]),
            "mcse": 0.0004 if record["replications"] else math.nan,
            "band": 0.01,
            "verdict": "match",
            "note": "",
            "n_used": 1,
            "n_run": 1,
        } | CHANGED.get(record["cell"], {})


@pytest.fixture
def replication(tmp_path):
    cells = [cell for paper in bundled_papers("all") for cell in verdicts(paper)]
    other = [c | {"variant": "reread"} for c in cells if c["cell"].startswith("marsh/3/")]
    folder = Folder(tmp_path)
    for name, columns, rows in [
        ("comparison.csv", COLUMNS, cells),
        ("variants.csv", VARIANT_COLUMNS, other),
    ]:
        folder.write(name, to_csv(CsvTable(list(columns), [[r[c] for c in columns] for r in rows])))
    return tmp_path, len(cells)


def test_every_cell_is_shown_with_its_verdict_and_note(replication, page):
    folder, count = replication
    report = page(folder)
    outcomes = [attributes.get("class") for tag, attributes in report.tags if tag == "td"]
    assert [outcomes.count(one) for one in ("match", "weak", "differs")] == [count - 3 + 60, 1, 2]
    assert f"{count - 2} of {count} cells match (1 of them weakly)" in report.text
    head, first, second = report.tables["tables/marsh-1"][:3]
    assert dict(zip(head, first, strict=True))["gme-gjm"] == "9.000 (0.0004)a 0.331 ✗"
    assert dict(zip(head, first, strict=True))["gme-nlp"] == "0.353 (0.0004)b 0.353 ≈"
    assert dict(zip(head, second, strict=True))["2sls"] == "none 0.165 ✗"
    assert " (0.0004) R=870 " in dict(zip(head, second, strict=True))["3sls"]
    assert "Fewer replications than were run: 3sls, 870 of 1,000." in report.text
    assert "[0.186]  R=870" in "".join(terminal.paper_text(read_compared(folder)[-1]))
    assert "a A <b>; c." in report.text
    assert "No gap can be drawn for 1 cell." in report.text
    assert report.tables["tables/marsh-differing"][1][-1] == "866.90"
    assert (folder / "figures/replication.png").read_bytes().startswith(b"\x89PNG")


def test_a_variant_is_shown_apart_and_is_in_no_total(replication, page, drawn):
    folder, total = replication
    report = page(folder)
    assert report.tables["tables/marsh-3-reread"] == report.tables["tables/marsh-3"]
    totals = report.tables["tables/totals"]
    assert ["", "(Table 3: reread)", "60", "60", "0", "0"] in totals
    assert totals[-1][2:] == [str(total), str(total - 2), "1", "2"]
    marsh = next(paper for paper in read_compared(folder) if paper.spec.name == "marsh")
    count = len(marsh.cells)
    assert list(terminal.total_lines([marsh])) == [
        f"marsh: {count - 2} of {count} cells match (1 of them weakly)",
        "  reread: 60 of 60 cells match",
    ]
    assert sum(part.startswith("Table 3") for part in terminal.paper_text(marsh)) == 2


def test_studies_and_figure_data_join_the_page(replication, make_results, page, drawn):
    folder, _ = replication
    study = Study("marsh-truncation", {"replications": 20})
    place = make_results(study, out=folder / study.name)
    job_for(study).compare(place)
    data = {"name": "Box 1", "caption": "A box.", "lines": [{"x": [0, 1], "y": [0, 1]}]}
    Folder(folder).write("figure-data/marsh.json", json.dumps([data]))
    report = page(folder)
    assert "marsh-truncation. Of 180 fits, none failed." in report.text
    assert "The folder of marsh-sample-size is not beside this page" in report.text
    assert {"figures/marsh-Box-1", "figures/marsh-truncation-coverage"} <= set(report.tables)
    assert (folder / "figure-data/marsh.json").exists()
    own = page(place).tables
    assert {"tables/marsh-4", "figures/published"} <= set(own)
    assert "tables/marsh-1" not in own
