import json
from pathlib import Path

import jsonschema
import pytest

from entropy_jax.data.document import read_document
from entropy_jax.study.plan import bundled

STUDY = """\
version: 1
name: example
replications: 10
design:
  kind: simultaneous
  n: 30
  equations:
    y1: {Intercept: 1, y2: 0.5, x1: 1}
    y2: {Intercept: 2, y1: 0.2, x2: 1}
  errors:
    covariance: [[1, 0.5], [0.5, 2]]
estimators:
  gme:
    kind: gme-nlp
    supports:
      x1: [0, 1, 2]
      default: {points: [-5, 0, 5], prior: [1, 2, 1]}
    weight: 0.5
parameters: {slope: y1.y2}
sweep:
  design.n: [20, 40]
"""
ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(30)
)
AXES = "".join(f"  {path}: {list(range(1, 51))}\n" for path in ("seed", "replications", "design.n"))

# Each case: the text to replace, its replacement, and what the one message must say.
FAULTS = {
    "misspelt key": ("weight:", "wieght:", ":18: estimators.gme.wieght:", "Did you mean 'weight'?"),
    "misspelt kind": ("gme-nlp", "gme-npl", ":14: estimators.gme.kind:", "Did you mean 'gme-nlp'?"),
    "duplicate key": ("  n: 30", "  n: 30\n  n: 9", ":7: design.n:", "duplicate", "line 6"),
    "unsorted points": ("[0, 1, 2]", "[0, 2, 1]", ":16: estimators.gme.supports.x1:", "increase"),
    "short prior": ("[1, 2, 1]", "[1, 2]", ":17: estimators.gme.supports.default:", "2 weights"),
    "indefinite": ("0.5, 2]", "0.5, 0.1]", ":11: design.errors.covariance:", "positive definite"),
    "singular": ("y1: 0.2", "y1: 2", ":7: design.equations:", "singular", "Change"),
    "sweep key": ("design.n:", "design.m:", ":21: sweep.design.m:", "no such setting"),
    "sweep label": ("design.n:", "estimators.gne.weight:", ":21: sweep.", "Did you mean 'gme'?"),
    "sweep term": ("design.n:", "design.equations.y1.x11:", ":21: sweep.", "Did you mean 'x1'?"),
    "sweep root": ("design.n:", "desing.n:", ":21: sweep.desing.n:", "Did you mean 'design'?"),
    "sweep value": ("[20, 40]", "[20, -4]", ":21: sweep.design.n:", "-4"),
    "unknown term": (
        "x1: [0",
        "x11: [0",
        ":16: estimators.gme.supports.x11:",
        "Did you mean 'x1'?",
    ),
    "no support": ("default:", "x2:", ":15: estimators.gme.supports:", "add 'default'"),
    "parameter": ("y1.y2}", "y1.y3}", ":19: parameters.slope:", "Did you mean"),
    "not a number": ("y2: 0.5", "y2: high", ":8: design.equations.y1.y2:", "expected a number"),
    "not finite": ("weight: 0.5", "weight: .nan", ":18: estimators.gme.weight:"),
    "boolean": ("n: 30", "n: true", ":6: design.n:", "expected a number"),
    "weight": ("weight: 0.5", "weight: 1.5", ":18: estimators.gme.weight:", "1.5"),
    "missing": ("  kind: simultaneous\n", "", ":4: design.kind:", "required"),
    "tab": ("  n: 30", "\tn: 30", ":6:", "spaces"),
    "code": ("example", "!!python/object/apply:os.mkdir [made]", ":2: name:", "not allowed"),
    "aliases": ("version: 1\n", ALIASES, "aliases"),
    "cycle": ("example", "&a [*a]", ":2:", "aliases"),
    "nesting": ("example", "[" * 2000 + "]" * 2000, ":2:"),
    "large file": ("version: 1", "#" * 1_000_001, "over 1 MB"),
    "large sweep": ("  design.n: [20, 40]\n", AXES, ":20: sweep:", "125,000 cells"),
    "lost minus": ("[0, 1, 2]", "[10, 0, 10]", ":16:", "minus sign missing, as in [-10, 0, 10]?"),
    "lost minuses": ("[0, 1, 2]", "[9, 4, 0, 4, 9]", "as in [-9, -4, 0, 4, 9]?"),
    "falling points": ("[0, 1, 2]", "[2, 1, 0]", "Write them as [0, 1, 2]."),
    "many points": ("[0, 1, 2]", str([*range(500)]), "x1: there are 500 entries. Give 101 or"),
    "initials": ("version: 1", "statistics: [mae]", "'mean_absolute_error' or 'median_absolute"),
    "bare support": (
        STUDY[STUDY.index("supports:") : STUDY.index("    weight")],
        "supports: [-10, 0, 10]\n",
        ":15: estimators.gme.supports:",
        "write {default: [-10, 0, 10]}",
    ),
    "const": ("x1: [0", "const: [0", "Did you mean 'Intercept'?"),
    "two sizes": ("n: 30", "n: [10, 30]", ":6: design.n:", "sweep: {design.n: [10, 30]}"),
    "two slopes": ("y2: 0.5", "y2: [0, 1]", "sweep: {design.equations.y1.y2: [0, 1]}"),
    "nested sweep": ("design.n: [20, 40]", "design: {n: [20, 40]}", "Write design.n: [20, 40]."),
    "short path": ("design.n:", "n:", ":21: sweep.n:", "as in design.n."),
    "sweep inside a typo": ("design.n:", "design.erors.sd:", ":21: sweep.", "mean 'errors'?"),
    "no value": (" example", "", ":2: name: this has no value."),
    "full width": ("gme-nlp", "ｇｍｅ-ｎｌｐ", "Did you mean 'gme-nlp'?"),
    "empty": (STUDY, "", ":1:", "expected settings"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_study_gets_one_message_and_leaves_nothing_behind(command, fault):
    old, new, *expected = FAULTS[fault]
    assert old in STUDY
    Path("study.yaml").write_text(STUDY.replace(old, new))
    status, out, err = command("run", "study.yaml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("study.yaml:")
    assert all(part in err for part in expected), err
    assert [path.name for path in Path().iterdir()] == ["study.yaml"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("run marsh-truncaton", "Did you mean 'marsh-truncation'?"),
        ("run absent.yaml", "no such file"),
        ("run marsh-truncation --set design.nn=3", "Did you mean 'n'?"),
        ("run marsh-truncation --set design.n", "dotted.path=value"),
        ("run marsh-truncation --replications 0", "replications"),
        ("run collinearity --set design.n=1e30", "a smaller whole number, but found 1e+30."),
        ("replicate march", "Did you mean 'marsh'?"),
    ],
)
def test_a_bad_argument_gets_one_message(command, arguments, expected):
    status, _, err = command(*arguments.split())
    assert (status, err.count("\n")) == (2, 1)
    assert expected in err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_good_study_is_valid_however_it_was_saved(command, encoding):
    text = STUDY.replace("example", "café").replace("weight: 0.5", "weight: 5e-1")
    text = text.replace("version: 1", "version: '1'").replace("[-5,", "[–5,")
    Path("study.yaml").write_text(text, encoding, newline="\r\n")
    assert command("validate", "study.yaml")[:2] == (
        0,
        "study.yaml is valid: 2 cells and 20 fits.\n",
    )


def test_the_schema_accepts_the_bundled_studies_and_rejects_a_typo(command):
    validator = jsonschema.Draft202012Validator(json.loads(command("schema")[1]))
    for path in bundled.studies().values():
        validator.validate(read_document(path).value)
    Path("study.yaml").write_text(STUDY.replace("weight", "wieght"))
    assert not validator.is_valid(read_document(Path("study.yaml")).value)
