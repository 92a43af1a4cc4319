"""Stored results: one Parquet file, and one file of details, for each unit and range.

The details are written first, so a chunk exists once its Parquet file does.
"""

import functools
import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from entropy_jax.core.status import Status, flag_labels
from entropy_jax.programs.atomic import atomic
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.store.folder import CHUNK_NAME

_BY_PARAMETER = ("estimate", "std_error", "truth")
_OPTIONAL = ("controls", "intervals")
_DETAILS = ("status", "flags", "iterations", "prediction_error", "covariance", *_OPTIONAL)
_TEXT = pa.dictionary(pa.int32(), pa.string())
_COLUMNS = {
    "cell_id": _TEXT, "replication": pa.int64(), "estimator": _TEXT, "parameter": _TEXT,
    "estimate": pa.float64(), "std_error": pa.float64(), "status": _TEXT, "flags": _TEXT,
    "truth": pa.float64(),
}  # fmt: skip
_SCHEMA = pa.schema(pa.field(name, kind, nullable=False) for name, kind in _COLUMNS.items())
_STATUSES = tuple(status.label for status in Status)
_flag_labels = functools.cache(flag_labels)
_DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, pa.ArrowException)

Spans = Mapping[str, Sequence[range]]
"""The sorted ranges of replications that are stored, by their unit's key."""


class Chunk(NamedTuple):
    """One unit's results for consecutive replications, which are the first axis of each array.

    ``covariance`` is the part below the diagonal, row by row, for the structural parameters.
    ``controls`` ``(replications, 2, leading parameters)`` are the control variates of each error
    and of its square, if a study has asked for them. ``intervals`` are the bootstrap's,
    ``(replications, the unit's levels, 2, leading parameters)``.
    """

    start: int
    estimate: np.ndarray
    std_error: np.ndarray
    truth: np.ndarray
    status: np.ndarray
    flags: np.ndarray
    iterations: np.ndarray
    prediction_error: np.ndarray
    covariance: np.ndarray
    controls: np.ndarray | None = None
    intervals: np.ndarray | None = None

    @property
    def span(self) -> range:
        """The numbers of its replications."""
        return range(self.start, self.start + len(self.status))

    def within(self, wanted: range) -> "Chunk":
        """Keep the replications in a range that overlaps the chunk's."""
        first = max(wanted.start - self.start, 0)
        kept = slice(first, wanted.stop - self.start)
        arrays: list[Any] = [None if x is None else x[kept] for x in self[1:]]
        return Chunk(self.start + first, *arrays)

    def outcome(self, row: int) -> str:
        """Return a fit's status, and its flags in brackets."""
        flags = flag_labels(int(self.flags[row]))
        return Status(self.status[row]).label + (f" ({flags})" if flags else "")


def files(folder: Path, key: str, span: range) -> tuple[Path, Path]:
    """Return the paths of a chunk's table and details."""
    stem = f"{key}-{span.start:010d}-{span.stop:010d}"
    return folder / f"replications/{stem}.parquet", folder / f"details/{stem}.npz"


def write_details(folder: Path, key: str, chunk: Chunk) -> None:
    """Store what a chunk keeps outside its table, in place of any that is there."""
    arrays = {name: array for name in _DETAILS if (array := getattr(chunk, name)) is not None}
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    _write(files(folder, key, chunk.span)[1], archive.getbuffer())


def write_chunk(folder: Path, unit: Unit, chunk: Chunk) -> None:
    """Store a chunk."""
    count, width = chunk.estimate.shape
    write_details(folder, unit.key, chunk)
    zeros, numbers, positions = _indices(count, width)

    def labelled(labels: tuple[str, ...], indices: pa.Array = zeros) -> pa.Array:
        return pa.DictionaryArray.from_arrays(indices, _text(labels), safe=False)

    def by_row(codes: np.ndarray) -> pa.Array:
        return _arrow(codes.astype(np.int32).repeat(width)) if codes.any() else zeros

    flags = np.flatnonzero(np.bincount(chunk.flags))
    columns = [
        labelled((unit.cell_id,)),
        _arrow(numbers + chunk.start),
        labelled((unit.label,)),
        labelled(tuple(parameter.name for parameter in unit.parameters), positions),
        _arrow(chunk.estimate),
        _arrow(chunk.std_error),
        labelled(_STATUSES, by_row(chunk.status)),
        labelled(tuple(map(_flag_labels, flags.tolist())), by_row(flags.searchsorted(chunk.flags))),
        _arrow(chunk.truth),
    ]
    table = pa.BufferOutputStream()
    pq.write_table(
        pa.Table.from_arrays(columns, schema=_SCHEMA),
        table,
        compression="none",
        use_dictionary=["cell_id", "estimator", "parameter", "status", "flags", "truth"],
        column_encoding={"replication": "DELTA_BINARY_PACKED"},
        write_batch_size=2**16,
        write_statistics=False,
        write_page_checksum=True,
        store_schema=False,  # Readers then get plain text columns.
    )
    _write(files(folder, unit.key, chunk.span)[0], memoryview(table.getvalue()))


def _write(path: Path, content: memoryview) -> None:
    """Write a file at once. Both formats' own writers take many small steps, which cost more."""
    with atomic(path) as temporary:
        temporary.write_bytes(content)


@functools.lru_cache(maxsize=4)
def _indices(count: int, width: int) -> tuple[pa.Array, np.ndarray, pa.Array]:
    """Return zeros, and the replication and the parameter of each row of a long table."""
    numbers, positions = np.indices((count, width), np.int32)
    return _arrow(0 * positions), numbers.astype(np.int64), _arrow(positions)


def _arrow(values: np.ndarray) -> pa.Array:
    """Wrap an array's memory. ``pa.array`` would import pandas, which is slow."""
    flat = np.ascontiguousarray(values).ravel()
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(flat.dtype), flat.size, [None, pa.py_buffer(flat)]
    )


@functools.lru_cache(maxsize=64)
def _text(labels: tuple[str, ...]) -> pa.Array:
    encoded = [label.encode() for label in labels]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(labels), buffers)


def _numpy(column: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([np.from_dlpack(part) for part in column.chunks])


def read_chunk(folder: Path, key: str, span: range) -> Chunk:
    """Return a stored chunk."""
    path = files(folder, key, span)[0]
    with _reading(path), pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = file.read(_BY_PARAMETER, use_threads=False)
        arrays = {name: _numpy(table[name]).reshape(len(span), -1) for name in _BY_PARAMETER}
    return Chunk(span.start, **arrays, **read_details(folder, key, span, _DETAILS))


def read_range(folder: Path, key: str, spans: Sequence[range], wanted: range) -> Iterator[Chunk]:
    """Yield what the chunks with these ``spans`` hold of a range of replications."""
    for span in spans:
        if span.start < wanted.stop and wanted.start < span.stop:
            yield read_chunk(folder, key, span).within(wanted)


def read_details(
    folder: Path, key: str, span: range, names: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return some of the arrays that a chunk keeps outside its table, if it has them."""
    table_path, path = files(folder, key, span)
    with _reading(table_path), path.open("rb") as file, np.load(file) as details:
        return {name: details[name] for name in names if name not in _OPTIONAL or name in details}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{path}: this chunk is damaged ({error}). Run the study again to replace it."
        ) from None


def stored_ranges(folder: Path) -> dict[str, list[range]]:
    """Return the sorted ranges of replications that each unit has files for."""
    found: dict[str, list[range]] = {}
    for name in sorted(path.name for path in (folder / "replications").glob("*.parquet")):
        if match := CHUNK_NAME.fullmatch(name):
            found.setdefault(match[1], []).append(range(int(match[2]), int(match[3])))
    return found


def sound_ranges(folder: Path) -> tuple[Spans, list[Path]]:
    """Return the ranges of the chunks that can be read, and the files of those that cannot."""
    sound: dict[str, list[range]] = {}
    damaged: list[Path] = []
    for key, spans in stored_ranges(folder).items():
        for span in spans:
            try:
                sound.setdefault(key, []).append(read_chunk(folder, key, span).span)
            except InputError:
                damaged += files(folder, key, span)
    return sound, damaged
