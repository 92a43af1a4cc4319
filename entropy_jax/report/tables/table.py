"""A formatted table, and its plain text, HTML and Markdown. Its LaTeX is in ``latex``."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from entropy_jax.report.escape import hypertext, markdown, one_line, rendered
from entropy_jax.report.formats import spanned

Labels = tuple[str, ...]
_JOINTS = re.compile(r"(?<=[._])(?=[a-z]{3})")  # Where a heading may break, if its table is wide.
_SIGNS = {"match": "✓", "weak": "≈", "differs": "✗"}


class Entry(NamedTuple):
    """One cell's text. ``marks`` are the letters of its notes; only a page shows the ``hint``."""

    value: str = ""
    error: str = ""
    published: str = ""
    outcome: str = ""
    marks: str = ""
    hint: str = ""
    used: int = 0
    run: int = 0

    @property
    def fewer(self) -> str:
        """The count of replications, if the value uses fewer than were run."""
        return f"R={self.used:,}" if 0 < self.used < self.run else ""


class Table(NamedTuple):
    """Rows that have ``stub`` labels, and then an :class:`Entry` or a number's text in each column.

    ``spanners`` are lines of headings above the ``header``, with a text for each column of numbers.
    ``name`` is the stem of the table's files, and each note is a mark, or none, and a text.
    ``csv`` is the text of a file with every digit, if the table has one. In print, the first
    label of a ``folded`` table's rows is a line above them.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    stub: int = 1
    spanners: Sequence[Sequence[str]] = ()
    name: str = ""
    title: str = ""
    notes: Sequence[tuple[str, str]] = ()
    tally: str = ""
    source: str = ""
    csv: str = ""
    folded: bool = False

    @property
    def caption(self) -> str:
        """The title for a file, where no heading says which paper the table is from."""
        return f"{self.source}, {self.title}" if self.source else self.title

    @property
    def columns(self) -> list[Labels]:
        """The headings of each column of numbers, from the top down."""
        return list(zip(*self.spanners, self.header[self.stub :], strict=True))

    @property
    def entries(self) -> list[Entry]:
        """The cells that are more than a bare number."""
        return [cell for row in self.rows for cell in row if isinstance(cell, Entry)]

    @property
    def compares(self) -> bool:
        """Whether the cells have published values."""
        return any(entry.published for entry in self.entries)

    @property
    def fewer_note(self) -> str:
        """The note on the cells that use fewer replications than were run, if there are any."""
        if not (run := [entry.run for entry in self.entries if entry.fewer]):
            return ""
        return (
            f"R counts a statistic's replications where it uses fewer than the {spanned(run)} that "
            "were run. In the others a fit failed, or gave no standard error or test. These are "
            "often the worst samples."
        )

    def decimals(self) -> list[int]:
        """Return the most characters that follow the units of a value, in each column."""
        columns = zip(*(row[self.stub :] for row in self.rows), strict=True)
        return [max(len(fraction(_entry(cell).value)) for cell in column) for column in columns]

    def spans(self) -> Iterator[list[tuple[str, int]]]:
        """Yield each line of spanners as texts and the numbers of columns that they span."""
        for depth in range(1, len(self.spanners) + 1):
            groups = groupby(column[:depth] for column in self.columns)
            yield [(start[-1], len(list(under))) for start, under in groups]

    def body(self) -> Iterator[tuple[bool, list[str], Sequence[Entry | str]]]:
        """Yield whether each row starts a group, its labels, and its cells.

        An outer label that repeats the row above is left blank.
        """
        above: Sequence[str] = ()
        for row in self.rows:
            labels = list(row[: self.stub])
            same = 0
            while above and same < self.stub - 1 and labels[same] == above[same]:
                labels[same], same = "", same + 1
            yield bool(above) and self.stub > 1 and not same, labels, row[self.stub :]
            above = row

    def printed(self) -> tuple[list[str], list[list[list[Any]]]]:
        """Return the stub's headings, and each row's lines: published values get a second one."""
        fields, compares, rows = list(self.header[: self.stub]), self.compares, []
        for _, labels, cells in self.body():
            lines = [[*labels, *["ours"] * compares, *cells]]
            if compares:
                theirs = [Entry(_entry(cell).published) for cell in cells]
                lines.append([*[""] * self.stub, "published", *theirs])
            rows.append(lines)
        return fields + [""] * compares, rows

    @property
    def page_notes(self) -> list[tuple[str, str]]:
        """The notes, after the one on counts of replications."""
        return [("", note) for note in [self.fewer_note] if note] + list(self.notes)

    def printed_notes(self) -> list[tuple[str, str]]:
        """Return the notes, after those that stand in for a page's key."""
        differs = any(entry.outcome == "differs" for entry in self.entries)
        marked = [("*", "Differs from the published value by more than its band.")] * differs
        tally = [("", f"{self.tally}.")] if self.tally else []
        errors = self.compares and any(entry.error for entry in self.entries)
        brackets = [("", "Monte Carlo standard errors are in brackets.")] * errors
        return [*tally, *brackets, *marked, *self.page_notes]


def _entry(cell: Entry | str) -> Entry:
    return Entry(cell) if isinstance(cell, str) else cell


def with_marks(cell: Entry | str) -> tuple[str, str]:
    """Return a cell's value with its error and count, and the marks to raise after them."""
    one = _entry(cell)
    marks = "*" * (one.outcome == "differs") + one.marks
    return " ".join(filter(None, [one.value, one.error, one.fewer])), marks


def fraction(number: str) -> str:
    """Return what follows a number's units: its point, its decimals and any exponent."""
    return re.sub(r"^[^.e]*", "", number) if number[-1:].isdigit() else ""


def minus(number: str) -> str:
    """Return a number with a true minus sign."""
    return f"−{number[1:]}" if number.startswith("-") else number


def to_text(table: Table, width: float = float("inf")) -> str:
    """Return aligned columns. Those beyond the width continue below."""
    columns = zip(*(row[table.stub :] for row in table.rows), strict=True)
    rooms = [max(len(_entry(cell).fewer) for cell in column) for column in columns]

    def shown(cell: Entry | str, room: int) -> str:
        one = _entry(cell)
        theirs = one.published and f"[{one.published}]{'*' if one.outcome == 'differs' else ' '}"
        return " ".join(filter(None, [one.value, theirs or one.error, one.fewer.ljust(room)]))

    lines = [*([*[""] * table.stub, *line] for line in table.spanners), table.header]
    lines += [[*labels, *map(shown, cells, rooms)] for _, labels, cells in table.body()]
    blocks: list[list[list[str]]] = [[]]
    for index, column in enumerate(zip(*lines, strict=True)):
        size, pad = max(map(len, column)), str.ljust if index < table.stub else str.rjust
        if len(blocks[-1]) > table.stub and sum(len(c[0]) + 2 for c in blocks[-1]) + size > width:
            blocks.append(blocks[0][: table.stub])
        blocks[-1].append([pad(one_line(text), size) for text in column])
    texts = []
    for block in blocks:
        joined = ["  ".join(parts) for parts in zip(*block, strict=True)]
        joined.insert(len(table.spanners) + 1, "-" * len(joined[0]))
        texts.append("\n".join(line.rstrip() for line in joined))
    return "\n\n".join([*texts, *filter(None, [textwrap.fill(table.fewer_note, 100)])])


def to_html(table: Table, *, style_sheet: bool = True) -> str:
    """Return a ``table`` element. Without the report's style sheet, each cell aligns itself."""
    left, right = ' class="label"', ""
    if not style_sheet:
        left, right = ' style="text-align:left"', ' style="text-align:right"'

    def heading(text: str, attributes: str) -> str:
        breakable = rendered(
            text,
            lambda words: "<wbr>".join(map(html.escape, _JOINTS.split(words))),
            attrgetter("html"),
        )
        return f'<th scope="col"{attributes}>{breakable}</th>'

    def label(text: str) -> str:
        attributes = left.replace("label", "label wrap") if len(text) > 40 else left
        return f'<th scope="row"{attributes}>{hypertext(text)}</th>'

    columns = list(zip(*(row[table.stub :] for row in table.rows), strict=True))
    rooms = [max(len(_entry(cell).error) for cell in column) for column in columns]

    def number(cell: Entry | str, decimals: int, room: int) -> str:
        if isinstance(cell, str):
            return f"<td{right}>{html.escape(cell)}</td>"
        value, error, published, outcome, marks, hint = map(html.escape, cell[:6])
        attributes = (outcome and f' class="{outcome}"') + (hint and f' title="{hint}"')
        text = minus(value) + (error and f" <small>{error}</small>")
        # Pad the value and its error, so that the points line up. A point is half a digit wide.
        lacking = decimals - len(own := fraction(value)) - 0.5 * (decimals > 0 and not own)
        if style_sheet and value and not table.compares and (room or lacking):
            style = f"margin-left:{lacking:g}ch;min-width:{max(room - 1, 0)}ch"
            text = f'{minus(value)} <small class="error" style="{style}">{error}</small>'
        text += marks and f"<sup>{marks}</sup>"
        text += cell.fewer and f'<span class="fewer">{cell.fewer}</span>'
        if published:
            text += f'<span class="published">{minus(published)} <i>{_SIGNS[outcome]}</i></span>'
        return f"<td{attributes}{right}>{text}</td>"

    lines = ['<table class="compares">' if table.compares else "<table>", "<thead>"]
    for spans in table.spans():
        heads = [heading(t, f' colspan="{n}"' + (t and ' class="span"')) for t, n in spans]
        lines.append(f"<tr>{'<td></td>' * table.stub}{''.join(heads)}</tr>")
    heads = [heading(text, left) for text in table.header[: table.stub]]
    heads += [heading(text, right) for text in table.header[table.stub :]]
    lines += [f"<tr>{''.join(heads)}</tr>", "</thead>", "<tbody>"]
    decimals = table.decimals()
    for starts_group, labels, cells in table.body():
        numbers = map(number, cells, decimals, rooms)
        start = '<tr class="group">' if starts_group else "<tr>"
        lines.append("".join([start, *map(label, labels), *numbers, "</tr>"]))
    return "\n".join([*lines, "</tbody>", "</table>"])


def to_markdown(table: Table) -> str:
    """Return the title, a pipe table and the notes."""

    def marked(text: str, marks: str) -> str:
        return markdown(text) + (marks and f"<sup>{markdown(marks)}</sup>")

    fields, rows = table.printed()
    heads = [", ".join(filter(None, column)) for column in table.columns]
    lines = [list(map(markdown, fields + heads)), [":--"] * len(fields) + ["--:"] * len(heads)]
    lines += [[marked(*with_marks(cell)) for cell in line] for row in rows for line in row]
    notes = [f"{marked('', mark)} {markdown(text)}".strip() for mark, text in table.printed_notes()]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"**{markdown(table.caption.strip())}**", body, *notes]) + "\n"
