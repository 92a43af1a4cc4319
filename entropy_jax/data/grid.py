"""Find the table among the rows of a text file or a sheet: its header, its body and its end."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from entropy_jax.data.cells import typed_columns
from entropy_jax.data.columns import MISSING, PLAIN, tidy
from entropy_jax.specs.data_file import DataFile
from entropy_jax.specs.errors import InputError

# A line or row number, and the cells.
Row = tuple[int, list[str]]

_SAMPLE = 200
_BLOCK_CELLS = 200_000
_NUMBER = re.compile(r"\s*[-+−$€£]*[.,]?\d[\d.,'’\s]*([eEdD][-+]?\d+)?[%€\s]*")
_GAP = re.compile(MISSING)
_COMMENT = re.compile(r"#(\s|#|$)|#[^\d!?/]*$|//")
_NOTE = re.compile(r"(sources?|notes?|quelle|fuente|fonte)\s*:|[*©]", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number under some convention."""
    return bool(_NUMBER.fullmatch(cell if cell.isascii() else cell.translate(PLAIN)))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not _GAP.fullmatch(cell.strip())


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _are_units(cells: list[str], below: list[str]) -> bool:
    """Return whether a row has no number, and has words where the next row has its numbers."""
    above = [cell for cell, other in zip(cells, below, strict=False) if is_number(other)]
    return len(above) > 1 and any(map(_is_word, above)) and not any(map(is_number, cells))


class Grid:
    """A reader of rows. ``delimiter`` is None for a sheet, whose cells cannot slip sideways."""

    def __init__(self, source: str, options: DataFile, delimiter: str | None = None) -> None:
        self.source, self.options, self.delimiter = source, options, delimiter
        self.noun = "line" if delimiter else "row"

    def fault(self, line: int, problem: str) -> InputError:
        """Return an error at a line."""
        return InputError(f"{self.source}, {self.noun} {line}: {problem}")

    def frame(self, rows: Iterable[Row]) -> pd.DataFrame:
        """Return the table, without the titles, comments, blanks and notes around it."""
        skip, first = set(self.options.skip), self.options.header or 1
        rows = (
            (line, cells)
            for line, cells in rows
            if line >= first and line not in skip and any(map(str.strip, cells))
        )
        head = list(islice(rows, _SAMPLE))
        if self.options.header and (not head or head[0][0] != first):
            raise self.fault(first, "there are no names here. Correct data.header.")
        if not head:
            raise InputError(f"{self.source}: the file is empty. Add the data.")
        start, advice = (0, "") if self.options.header else self._find_header(head)
        (line, header), sample = head[start], head[start + 1 :]
        if len(sample) > 1 and _are_units(sample[0][1], sample[1][1]):
            sample = sample[1:]
        names = self._names(header, sample)
        lines, texts = _transpose(self._body(chain(sample, rows), header, names), names)
        if not lines:
            raise self.fault(line, "no data follow these names. Add them, or set data.header.")
        index = pd.Index(lines, name=self.noun)
        frame = typed_columns(
            list(filter(None, names)), texts, index, self.source, self.options, self.delimiter
        )
        frame.attrs["advice"] = advice
        self._refuse_totals(frame)
        return frame

    def _find_header(self, head: list[Row]) -> tuple[int, str]:
        """Return the header's position, and advice if the choice is not plain.

        It is the row of words, nearly as wide as the data, that comes before the numbers.
        """
        counts = [len(_filled(cells)) for _, cells in head]
        numeric = [any(map(is_number, cells)) for _, cells in head]
        sizes = Counter(c for c, n in zip(counts, numeric, strict=True) if n or not any(numeric))
        width = max(sizes, key=lambda count: count * sizes[count])
        wide = [i for i, count in enumerate(counts) if count >= max(min(2, width), 0.6 * width)]
        words = [i for i in wide[:20] if not numeric[i] and _is_word(_filled(head[i][1])[-1])]
        if words:
            end = next((i for i in wide if i > words[0] and numeric[i]), words[0] + 1)
            words = [i for i in words if i < end]
            words = [i for i in words if not _COMMENT.match(head[i][1][0])] or words[-1:]
            # A blank line sets a title apart from what follows.
            while head[words[-1]][0] - head[words[0]][0] > words[-1] - words[0]:
                words = words[1:]
        if words and sum(numeric[: words[0]]) <= sum(numeric[words[0] :]):
            start = max(words, key=counts.__getitem__)
        else:
            start = next((i for i in wide if not _COMMENT.match(head[i][1][0])), wide[0])
        if start and all(map(is_number, _filled(head[start][1]))):
            start -= 1  # The names are narrower than the data, and the first row will say so.
        line, cells = head[start]
        if all(map(is_number, _filled(cells))):
            raise self.fault(line, "these are numbers, not names. Add a row of names above them.")
        if start == 0 and words == [0]:
            return start, ""
        return start, f" The names were taken from {self.noun} {line}; data.header sets another."

    def _names(self, header: list[str], sample: list[Row]) -> list[str]:
        """Return a name for each position, which is empty where there is none."""
        names = [tidy(cell) for cell in header]
        if self.delimiter == " " and names[0] == "#":
            return names[1:]
        names[0] = names[0].removeprefix("# ")
        longer = all(len(cells) == len(names) + 1 for _, cells in sample)
        if self.delimiter not in (None, ",") and longer and any(c[-1].strip() for _, c in sample):
            labels = {cells[0] for _, cells in sample if cells[0].isdigit() or _is_word(cells[0])}
            if len(labels) == len(sample):
                return ["", *names]  # R gives its row names no heading.
        return names

    def _body(self, rows: Iterable[Row], header: list[str], names: list[str]) -> Iterator[Row]:
        """Yield the data rows at the header's length. Notes count only if data follow them."""
        named = len(_filled(names))
        pending: list[Row] = []
        for line, cells in rows:
            if not (is_number(cells[0]) and len(cells) == len(names)):
                filled = _filled(cells)
                if filled == _filled(header):
                    continue
                wordy = _is_word(filled[0]) and not any(map(is_number, filled))
                prose = wordy or len(cells) != len(names) or 2 * len(filled) <= named
                if prose and _COMMENT.match(filled[0]):
                    continue
                if (wordy and len(filled) < named) or (prose and _NOTE.match(filled[0])):
                    pending.append((line, cells))
                    continue
            for row in pending:
                yield self._aligned(*row, names)
            pending.clear()
            yield self._aligned(line, cells, names)

    def _aligned(self, line: int, cells: list[str], names: list[str]) -> Row:
        if len(cells) == len(names):
            return line, cells
        if self.delimiter and (_filled(cells[len(names) :]) or any(names[len(cells) :])):
            mark = {"\t": "tabs", " ": "spaces"}.get(self.delimiter, f"'{self.delimiter}'")
            advice = "Leave a place for each missing value"
            if len(cells) > len(names):
                advice = "Put quotes round a value that contains the delimiter"
            raise self.fault(
                line,
                f"split at {mark}, this has {len(cells)} values and the header {len(names)}. "
                f"{advice}, or set data.delimiter, data.header or data.skip.",
            )
        return line, (cells + [""] * len(names))[: len(names)]

    def _refuse_totals(self, frame: pd.DataFrame) -> None:
        """Refuse a last row that sums up the others: it would pass for an observation."""
        numbers = frame.select_dtypes(float).to_numpy()
        above, last = np.nan_to_num(numbers[:-1]), numbers[-1]
        if len(above) < 3:
            return
        given = np.isfinite(last) & (last != 0)
        with np.errstate(all="ignore"):
            counts = np.isfinite(numbers[:-1]).sum(axis=0)
            sums = np.isclose(above.sum(axis=0), last, rtol=1e-3, atol=0)[given]
            means = np.isclose(above.sum(axis=0) / counts, last, rtol=1e-2, atol=0)[given]
        named = any(_TOTAL.match(str(cell)) for cell in frame.iloc[-1])
        if (named and (sums | means).any()) or (len(sums) > 1 and sums.all()):
            line = frame.index[-1]
            problem = f"this looks like a row of totals. Remove it, or set data.skip to {line}."
            raise self.fault(line, problem)


def _transpose(rows: Iterator[Row], names: list[str]) -> tuple[list[int], list[pa.ChunkedArray]]:
    """Return the lines and the named columns. Arrow holds text in a third of Python's space."""
    lines: list[int] = []
    chunks: dict[int, list[pa.Array]] = {i: [] for i, name in enumerate(names) if name}
    while block := list(islice(rows, 1 + _BLOCK_CELLS // len(names))):
        lines += [line for line, _ in block]
        for position, column in chunks.items():
            column.append(pa.array([cells[position] for _, cells in block], pa.large_string()))
    return lines, [pa.chunked_array(column, pa.large_string()) for column in chunks.values()]
