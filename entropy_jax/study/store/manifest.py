"""The record of what a results folder holds, and of the code that made it."""

import functools
import json
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from entropy_jax.core.status import Flag, flag_labels
from entropy_jax.data.document import Document
from entropy_jax.specs.built_in import source_digest
from entropy_jax.specs.errors import InputError, SettingError
from entropy_jax.specs.statistics import STATISTICS
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan import paths
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.fingerprints import RELEASED_LENGTH, fingerprint
from entropy_jax.study.store import kept
from entropy_jax.study.store.chunks import stored_ranges
from entropy_jax.study.store.folder import HASH

FILE = "manifest.json"
FORMAT_VERSION = 1
STREAM_VERSION = 1
_PACKAGES = ("entropy-jax", "jax", "jaxlib", "numpy", "scipy", "pandas", "pyarrow")
_FIRST_FLAGS = [flag_labels(flag) for flag in Flag if flag <= Flag.UNSETTLED]  # Of version 0.1.0.
MAKER = ("code", "versions", "plugins", "stream_version", "flags")
"""The entries that say which code wrote to a folder last."""
AFRESH = "Choose another folder with --out, or start afresh with --overwrite."

Work = dict[str, dict[str, str]]
"""Each unit's identity, by that of its source and then by the key that names its files."""


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that matter."""
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _PACKAGES}


def describe(study: Study, device: str) -> dict[str, Any]:
    """Return the manifest of a run that is about to start."""
    return {
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "complete": False,
        "seed": study.spec.seed,
        "study": study.spec.model_dump(mode="json", exclude_none=True),
        "source": study.document.value,
        "tables": study.tables,
        "code": source_digest(),
        "flags": [flag_labels(flag) for flag in Flag],
        "plugins": _plugins(study),
        "versions": versions(),
        "earlier": [],
        "device": device,
        "precision": "float64",
        "shard": None,
        "timings": {},
    }


def _plugins(study: Study, released: bool = False) -> dict[str, str]:
    """Return a hash of each design and estimator that a user registered."""
    used = {f"design '{one.source.design.kind}'": one.source.design for one in study.units}
    used |= {f"estimator '{one.estimator.kind}'": one.estimator for one in study.units}  # type: ignore[misc]
    return {
        name: fingerprint(one.user_code, released) for name, one in used.items() if one.user_code
    }


def to_text(manifest: dict[str, Any]) -> str:
    """Return the contents of the manifest's file."""
    return json.dumps(manifest, indent=1, ensure_ascii=False) + "\n"


def require_beside_replications(folder: Path) -> None:
    """Refuse a folder that has replications and no manifest: their study is unknown."""
    if not (folder / FILE).exists() and any(map(stored_ranges, [folder, *kept.shelves(folder)])):
        raise InputError(
            f"{folder} holds replications, but its {FILE} is gone, and nothing else says which "
            "study made them. Restore that file, or run the study again with --overwrite, which "
            "discards them, or with another --out."
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's manifest."""
    require_beside_replications(folder)
    path = folder / FILE
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
    except OSError:
        raise InputError(f"{folder}: there is no {FILE}. Name a folder that a run wrote.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this is damaged, or is not a run's. {AFRESH}") from None
    if newer:
        raise InputError(f"{path}: a later release wrote these results. Upgrade entropy-jax.")
    _renew_hashes(folder, manifest)
    return dict(manifest)


def _renew_hashes(folder: Path, manifest: dict[str, Any]) -> None:
    """Give the plugins that are as the first release knew them the hashes that they have now."""
    stored = manifest.get("plugins") or {}
    if any(len(code) == RELEASED_LENGTH for code in stored.values()):
        with suppress(InputError):  # They are not loaded.
            study = stored_study(folder, manifest)
            then, now = _plugins(study, released=True), _plugins(study)
            stored |= {name: now[name] for name in now if then[name] == stored.get(name)}


def stored_study(folder: Path, manifest: dict[str, Any]) -> Study:
    """Return the study that a manifest records."""
    try:
        return Study(Document(manifest["source"], str(folder / FILE)), tables=manifest["tables"])
    except InputError as error:
        statistics = {one["kind"] for one in manifest["study"]["statistics"]}
        if not manifest.get("plugins") and statistics <= STATISTICS.classes.keys():
            raise
        raise InputError(f"{error} If a plugin defined it, load that with --plugin.") from None


def devices(*kinds: str) -> str:
    """Return the manifest's entry for these kinds of device, or for such entries together."""
    return ", ".join(sorted({kind for entry in kinds for kind in entry.split(", ") if kind}))


def identity(record: dict[str, Any]) -> dict[str, Any]:
    """Return what says which code made a manifest's results."""
    return {
        "the random stream": record["stream_version"],
        "jax": record["versions"]["jax"],
        "entropy-jax's code": record["code"],
    } | {f"the {name}": code for name, code in record.get("plugins", {}).items()}


def work(study: Study) -> Work:
    """Return the manifest's entry that says what a study's files hold."""
    found: Work = {}
    for unit in study.units:
        found.setdefault(unit.source.identity, {})[unit.key] = unit.identity
    return found


def stored_work(folder: Path, manifest: dict[str, Any]) -> Work:
    """Return a manifest's ``work``. The first release wrote none, and its study tells."""
    if "work" not in manifest:
        return work(stored_study(folder, manifest))
    try:
        found = {source: dict(units) for source, units in manifest["work"].items()}
        if all(HASH.fullmatch(one) for units in found.values() for one in units.values()):
            return found
    except (AttributeError, TypeError, ValueError):
        pass  # The message below covers this too.
    raise InputError(f"{folder / FILE}: this is damaged, or is not a run's. {AFRESH}")


def spec_of(manifest: dict[str, Any]) -> StudySpec | None:
    """Return a manifest's settings as this code reads them; None if it lacks a plugin for that."""
    try:
        return StudySpec.parse(manifest["source"])
    except SettingError:
        return None


def code_changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Say how the code of one manifest differs from another's; empty if it does not.

    A plugin that only one of them uses is no difference.
    """
    before, after = (identity(one) | one["versions"] for one in (old, new))
    shared = [name for name in before if name in after]
    return changes(*({name: one[name] for name in shared} for one in (before, after)))


def credit(record: dict[str, Any], old: dict[str, Any]) -> None:
    """Note in a manifest the other code that made some of its results, as ``old`` records it."""
    for maker in [*old.get("earlier", ()), {key: old.get(key, {}) for key in MAKER}]:
        if maker not in record["earlier"] and code_changes(maker, record):
            record["earlier"].append(maker)


def unchecked_flags(record: dict[str, Any]) -> int:
    """Return the flags that were unknown to the code that made some of a folder's results."""
    known = [maker.get("flags") or _FIRST_FLAGS for maker in (record, *record.get("earlier", ()))]
    raised = (flag for flag in Flag if flag != Flag.FAILED_RESAMPLES)  # Older code drew none.
    return sum(flag for flag in raised if not all(flag_labels(flag) in names for names in known))


def changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Return the first few differences between two mappings; empty if there are none."""
    before, after = paths.flatten(old), paths.flatten(new)

    def shown(value: Any) -> str:
        text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
        return text if len(text) <= 80 else f"{text[:79]}…"

    changed = [name for name in before | after if before.get(name) != after.get(name)]
    return "; ".join(
        f"{name} was {shown(before.get(name))} and is now {shown(after.get(name))}"
        for name in changed[:5]
    )
