"""Results folders with made-up draws, so that the report's tests compile nothing."""

from html.parser import HTMLParser

import numpy as np
import pytest

from entropy_jax.study.plan.config import Study
from entropy_jax.study.run.runner import run_study
from entropy_jax.study.store import chunks, manifest
from entropy_jax.study.store.folder import Folder

BASE = {
    "name": "made-up",
    "replications": 200,
    "design": {"kind": "linear", "n": 20, "coefficients": {"Intercept": 1, "x": 2}},
    "estimators": {"first": {"kind": "ols"}, "second": {"kind": "ols"}},
    "parameters": ["x"],
    "statistics": ["mean", "coverage"],
}


def _normal_chunk(unit, span):
    """Return N(2, 1) estimates of a true value of 2, with correct standard errors."""
    rng = np.random.default_rng([int(unit.key, 16), span.start])
    count, width, size = len(span), len(unit.parameters), unit.covariance_size
    return chunks.Chunk(
        span.start,
        estimate=rng.normal(2, 1, (count, width)),
        std_error=np.ones((count, width)),
        truth=np.full((count, width), 2.0),
        status=np.zeros(count, np.int8),
        flags=np.zeros(count, np.int16),
        iterations=np.ones(count, np.int32),
        prediction_error=np.ones((count, len(unit.model.equations))),
        covariance=np.zeros((count, size * (size - 1) // 2)),
    )


@pytest.fixture(scope="session")
def make_results(tmp_path_factory):
    """Return a function that stores a study. ``alter(unit, chunk)`` edits a chunk in place."""

    def make(study=None, *, alter=None, stop=None, out=None, **settings):
        study = study or Study(BASE | settings)
        folder = Folder(out or tmp_path_factory.mktemp("results"))
        with folder.locked():
            folder.write(manifest.FILE, manifest.to_text(manifest.describe(study, "cpu")))
        for unit in study.units:
            replications = range(unit.replications if stop is None else stop)
            for start in replications[::8192]:
                chunk = _normal_chunk(unit, replications[start : start + 8192])
                if alter:
                    alter(unit, chunk)
                chunks.write_chunk(folder.path, unit, chunk)
        if stop is None:
            run_study(study, folder.path)
        return folder.path

    return make


class Parsed(HTMLParser):
    """A page's tags with their attributes, its text, and its tables' rows by their ids."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.parts, self.tables, self._rows, self._open = [], [], {}, [], False
        self.feed(path.read_text("utf-8"))
        self.text = " ".join("".join(self.parts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "figure":
            self._rows = self.tables[dict(attributes)["id"]] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._open = True
        elif tag == "span":
            self.handle_data(" ")

    def handle_endtag(self, tag):
        self._open &= tag not in ("td", "th")

    def handle_data(self, data):
        self.parts.append(data)
        if self._open:
            self._rows[-1][-1] += data


@pytest.fixture(scope="session")
def page():
    """Return a function that builds a folder's report, and parses the page."""
    from entropy_jax.report.build import build_report

    return lambda folder: Parsed(build_report(folder))


@pytest.fixture
def drawn(monkeypatch):
    """Return the figures that are made, by name, and skip rendering them."""
    from entropy_jax.report.figures import canvas

    figures = {}

    def finish(self, name, *caption):
        figures[name] = self.figure
        return canvas.Picture(name, " ".join(filter(None, [*caption, *self.notes])), 1, b"", b"")

    monkeypatch.setattr(canvas.Canvas, "finish", finish)
    return figures
