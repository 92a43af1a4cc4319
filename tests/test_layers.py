"""The four rules of the layout, which docs/contributing.md explains."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys

import pytest

from entropy_jax._moved import MOVED
from entropy_jax.specs.built_in import FAMILIES, PACKAGE, SETTINGS
from entropy_jax.specs.design import DESIGNS
from entropy_jax.specs.estimator import ESTIMATORS
from entropy_jax.specs.registry import imported
from entropy_jax.specs.statistics import STATISTICS

PUBLIC = ("", "__main__", "_moved", "arrays", "measures")
LAYERS = [
    PUBLIC,
    ("cli", "extend"),
    ("families",),
    ("tuning",),
    ("fitting",),
    ("report",),
    ("papers",),
    ("study.run",),
    ("study.summary",),
    ("study.store",),
    ("study.plan", "study"),
    ("data",),
    ("programs",),
    ("designs", "estimators"),
    ("core",),
    ("specs",),
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix("__init__").strip("."):
    ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}  # fmt: skip
REFERENCE = re.compile(r"entropy_jax\.([\w.]+):(\w*)")


def layer(module):
    parts = module.split(".")
    return ".".join(parts[:2]) if ".".join(parts[:2]) in DEPTH else parts[0]


def family(module):
    return module.split(".")[1] if module.startswith("families.") else None


def statements(module):
    """Yield the full name of everything that a module imports, wherever in it that happens."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def texts(module):
    nodes = ast.walk(TREES[module])
    return [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]


def imports(module):
    """Return the package's modules that a module imports, but for the root's version and path."""
    own = [x.partition(".")[2] for x in statements(module) if x.startswith("entropy_jax.")]
    found = {x if x in TREES else x.rpartition(".")[0] for x in own if x != "__version__"}
    return found - {module}


def references(module):
    """Return the modules that a module names as "module:name", to be imported when needed."""
    return {match[1] for match in map(REFERENCE.fullmatch, texts(module)) if match}


EDGES = sorted((one, other) for one in TREES for other in imports(one) | references(one))
SHARED = [one for one in TREES if DEPTH[layer(one)] > DEPTH["families"]]


def test_imports_point_down():
    assert not [edge for edge in EDGES if DEPTH[layer(edge[1])] < DEPTH[layer(edge[0])]]


def test_no_files_import_each_other():
    graphlib.TopologicalSorter({one: imports(one) for one in TREES}).prepare()


def test_no_family_imports_another():
    pairs = [(one, other) for one, other in EDGES if family(one) and family(other)]
    assert pairs
    assert not [(one, other) for one, other in pairs if family(one) != family(other)]


def test_the_list_of_families_is_complete():
    assert set(FAMILIES) == {family(one) for one in TREES} - {None}


def test_shared_code_names_no_kind_and_no_setting_of_one_family():
    """It asks the settings what they can do, and never guesses the family from a field."""
    kinds, fields, shared = set(), set(), set()
    for kind, settings in ESTIMATORS.classes.items():
        if not settings.user_code:
            kinds.add(kind)
            fields.update(settings.model_fields)
            for base in settings.__mro__:
                if base.__module__.startswith("entropy_jax.specs."):
                    shared.update(base.model_fields)
    # These are also the ordinary words for a column of a table, or for an argument.
    ordinary = {"base", "covariance", "method", "order", "power", "prior", "tests", "time"}
    private = (kinds | fields - shared) - ordinary
    assert {"gme-nlp", "bandwidth"} <= private
    named = {(one, text) for one in SHARED for text in texts(one) if text in private}
    assert not {pair for pair in named if pair[0] not in ("specs.built_in", "estimators.arrays")}


def test_every_lazy_name_resolves():
    named = {text for one in TREES for text in texts(one) if REFERENCE.fullmatch(text)}
    for registry in (DESIGNS, ESTIMATORS, STATISTICS):
        named.update(settings.function for settings in registry.classes.values())
    for reference in named:
        if not reference.endswith(":"):  # Those are the stems of names that a registry has whole.
            assert imported(reference) is not None
    for module in (*SETTINGS, *(f"entropy_jax.{old}" for old in MOVED)):
        importlib.import_module(module)


def test_no_module_finds_the_source_by_its_own_place_or_by_a_pattern():
    """Either would go on running, and find nothing, after a file had moved."""
    for one, tree in TREES.items():
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert "__file__" not in names, one
        patterns = [text for text in texts(one) if re.fullmatch(r"[\w/*]*\*[\w/*]*\.py", text)]
        assert all(any(PACKAGE.rglob(pattern)) for pattern in patterns), one


def test_the_numerical_code_knows_no_tables_or_files():
    numerical = [one for one in TREES if DEPTH[layer(one)] >= DEPTH["designs"]]
    numerical += [one for one in TREES if family(one) and one.endswith(("estimate", "simulate"))]
    used = {name.partition(".")[0] for one in numerical for name in statements(one)}
    assert not used & {"pandas", "pyarrow", "ruamel", "matplotlib", "rich", "typer"}


def test_only_programs_use_the_unstable_parts_of_jax():
    unstable = ("jax.experimental", "jax._src", "jax.extend", "jax.interpreters", "jaxlib")
    users = {one for one in TREES for name in statements(one) if name.startswith(unstable)}
    assert {layer(one) for one in users} == {"programs"}


@pytest.mark.parametrize("arguments", ["--help", "--version", "list", "validate marsh-truncation"])
def test_quick_commands_do_not_load_jax(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "entropy_jax", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=PACKAGE.parent)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"jax", "pandas", "matplotlib"}
