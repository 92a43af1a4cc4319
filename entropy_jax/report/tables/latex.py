"""A formatted table in LaTeX, with the booktabs package."""

import re
from collections.abc import Iterator, Sequence

from entropy_jax.report.escape import latex, plain
from entropy_jax.report.formats import ABSENT
from entropy_jax.report.tables.table import Entry, Table, fraction, minus, with_marks

_LINE_WIDTH = 110  # Digits of \footnotesize in a line of 6.5 inches.
_PAGE_LINES = 48
_NARROW = 70  # Digits that fit a line of any common class in \small.


def tabular(table: Table) -> list[str]:
    """Return the lines of a ``tabular`` environment."""
    lines = [f"\\begin{{tabular}}{{{_alignment(table)}}}", *_head(table), *_body(table)]
    return [*lines, r"\bottomrule", r"\end{tabular}\par\medskip"]


def to_latex(table: Table) -> str:
    """Return a booktabs table. One too wide continues below, and one too long is a longtable."""
    panels = _panels(table)
    for count in range(1, table.stub) if len(panels) > 1 and not table.compares else ():
        panels = min(panels, _panels(_folded(table, count)), key=_length)
    length = _length(panels)
    label = re.sub(r"[^A-Za-z0-9_.-]+", "-", table.name.rpartition("/")[2])
    caption = f"\\caption{{{latex(table.caption)}}}" + (label and f"\\label{{tab:{label}}}")
    notes = " ".join(_superscript(mark) + latex(text) for mark, text in table.printed_notes())
    small = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if length <= _PAGE_LINES:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]", r"\centering", caption]
        width = sum(_sizes(panels[0]))
        roomy = len(panels) == 1 and width <= _NARROW and length <= 0.8 * _PAGE_LINES
        lines += [r"\smallskip", r"\small" if roomy else small]
        lines += [line for panel in panels for line in tabular(panel)]
        share = min(max(width / (_NARROW + 20 if roomy else _LINE_WIDTH), 0.6), 1)
        lines += [f"\\parbox{{{share:.2f}\\linewidth}}{{\\footnotesize {notes}}}", r"\end{table}"]
        return "\n".join(lines) + "\n"
    lines = [r"% Needs \usepackage{booktabs,longtable}, and two runs.", r"\begingroup", small]
    for number, panel in enumerate(panels):
        # Every longtable takes a table's number, with or without a caption.
        lines += [r"\addtocounter{table}{-1}"] * (number > 0)
        lines.append(f"\\begin{{longtable}}{{{_alignment(panel)}}}")
        lines += [_widest(panel)] * any(_split(panel))
        lines += [f"{caption}\\\\", *_head(panel), r"\endfirsthead"] * (number == 0)
        lines += [*_head(panel), r"\endhead", r"\bottomrule", r"\endfoot", *_body(panel)]
        lines.append(r"\end{longtable}")
    return "\n".join([*lines, f"\\noindent {notes}\\par", r"\endgroup"]) + "\n"


def _widest(table: Table) -> str:
    """Return an unprinted row, without which a heading over two columns needs a third run."""
    columns = zip(*(row[table.stub :] for row in table.rows), strict=True)
    widest = (max(own, key=_width) for own in columns)
    cells = map(_number, widest, table.decimals(), _split(table))
    return " & ".join([*[""] * table.stub, *cells]) + r" \kill"


def _length(panels: list[Table]) -> int:
    """Return roughly how many lines the panels take."""
    headings = sum(len({row[0] for row in one.rows}) for one in panels if one.folded)
    return headings + sum(len(p.rows) * (1 + p.compares) + len(p.spanners) + 3 for p in panels)


def _folded(table: Table, count: int) -> Table:
    """Return the table with its outer labels joined in headings, which leaves room for numbers."""

    def heading(row: Sequence[str]) -> str:
        pairs = zip(table.header[:count], row, strict=False)
        return ", ".join(f"{field} = {label}" for field, label in pairs if label)

    rows = [[heading(row), *row[count:]] for row in table.rows]
    header = ["", *table.header[count:]]
    return table._replace(header=header, rows=rows, stub=table.stub - count + 1, folded=True)


def _sizes(table: Table) -> list[float]:
    """Return the width in digits of each column, with the space around it."""
    fields, rows = table.printed()
    lines = [[*fields, *table.header[table.stub :]], *(line for row in rows for line in row)]
    sizes = [max(map(_width, column)) + 2 for column in zip(*lines, strict=True)]
    columns = zip(*(row[table.stub :] for row in table.rows), strict=True)
    for at, (split, cells) in enumerate(zip(_split(table), columns, strict=False), len(fields)):
        if split:  # The widest units, decimals and error need not be in one row.
            parts = zip(*map(_parts, cells), strict=True)
            sizes[at] = max(sizes[at], sum(max(map(_width, own)) for own in parts) + 2)
    return [2, *sizes[1:]] if table.folded else sizes


def _parts(cell: Entry | str) -> tuple[str, str, str]:
    """Return a cell's units, its decimals, and what stands beside them."""
    value = cell if isinstance(cell, str) else cell.value
    beside = "".join(with_marks(cell)).removeprefix(value)
    return value.removesuffix(fraction(value)), fraction(value), beside


def _panels(table: Table) -> list[Table]:
    """Split the columns into as few equal parts as fit a line each."""
    sizes, stub = _sizes(table), table.stub + table.compares
    room, widths = _LINE_WIDTH - sum(sizes[:stub]), sizes[stub:]
    parts = [slice(None)]
    for count in range(1, len(widths) + 1):
        size = -(-len(widths) // count)
        parts = [slice(start, start + size) for start in range(0, len(widths), size)]
        if all(sum(widths[part]) <= max(room, _LINE_WIDTH // 4) for part in parts):
            break
    return [_part(table, part) for part in parts]


def _width(cell: Entry | str) -> float:
    """Return roughly how many digits wide a cell is in print."""
    text = plain("".join(with_marks(cell)))
    return sum(0.67 if one in " .,()" else 1.5 if one.isupper() else 1 for one in text)


def _part(table: Table, columns: slice) -> Table:
    """Return some columns, without the rows that are empty in them."""
    stub = table.stub
    header, *rows = ([*row[:stub], *row[stub:][columns]] for row in (table.header, *table.rows))
    filled = [row for row in rows if any(with_marks(cell)[0] for cell in row[stub:])]
    spanners = [line[columns] for line in table.spanners]
    return table._replace(header=header, rows=filled, spanners=spanners)


def _alignment(table: Table) -> str:
    """Whole numbers label rows flush right. Flush left puts a published value below ours."""
    labels = zip(*(row[: table.stub] for row in table.rows), strict=True)
    stub = "".join("r" if "".join(own).isdigit() else "l" for own in labels) or "l" * table.stub
    if table.compares:
        return stub + "l" * (len(table.columns) + 1)
    return stub + "".join(r"r@{\ }l" if split else "r" for split in _split(table))


def _split(table: Table) -> list[bool]:
    """Say which columns are set as two, so that errors and marks do not push values out of line."""
    columns = zip(*(row[table.stub :] for row in table.rows), strict=True)
    split = [not table.compares and any(_parts(cell)[2] for cell in own) for own in columns]
    return split or [False] * len(table.columns)


def _superscript(marks: str) -> str:
    return marks and "\\textsuperscript{" + marks.replace("†", r"\dag") + "}"


def _head(table: Table) -> list[str]:
    (fields, _), lines = table.printed(), [r"\toprule"]
    widths = [1 + split for split in _split(table)]
    for spans in table.spans():
        cells, rules, start, first = [""] * len(fields), "", len(fields) + 1, 0
        for text, count in spans:
            span = sum(widths[first : first + count])
            cells.append(f"\\multicolumn{{{span}}}{{c}}{{{latex(text)}}}")
            rules += f"\\cmidrule(lr){{{start}-{start + span - 1}}}" if text else ""
            start, first = start + span, first + count
        lines.append(f"{' & '.join(cells)} \\\\ {rules}")
    last = list(map(latex, fields))
    for text, width in zip(map(latex, table.header[table.stub :]), widths, strict=True):
        last.append(f"\\multicolumn{{2}}{{c}}{{{text}}}" if width > 1 else text)
    return [*lines, f"{' & '.join(last)} \\\\", r"\midrule"]


def _body(table: Table) -> Iterator[str]:
    (fields, rows), splits = table.printed(), _split(table)
    decimals = [0] * len(splits) if table.compares else table.decimals()
    for (starts_group, _, _), row in zip(table.body(), rows, strict=True):
        yield from [r"\addlinespace"] * starts_group
        for line in row:
            numbers = map(_number, line[len(fields) :], decimals, splits)
            cells = [*map(latex, line[: len(fields)]), *numbers]
            if table.folded and cells[0]:
                across = len(cells) + sum(splits)
                yield f"\\multicolumn{{{across}}}{{l}}{{{cells[0]}}} \\\\*"
                cells[0] = ""
            # A starred break keeps our value on one page with the published one.
            yield " & ".join(cells) + (r" \\" if line is row[-1] else r" \\*")


def _number(cell: Entry | str, decimals: int, split: bool) -> str:
    """Set a bare number as mathematics, and an entry as text whose point is in line."""
    if isinstance(cell, Entry):
        text, marks = with_marks(cell)
        own = fraction(cell.value)
        room = ("." + "0" * decimals)[len(own) : decimals] if cell.value[-1:].isdigit() else ""
        value = latex(minus(cell.value)) + (room and f"\\phantom{{{room}}}")
        rest = latex(text.removeprefix(cell.value))
        return value + (f" &{rest}" if split else rest) + _superscript(marks)
    if split:
        return _number(cell, decimals, False) + " &"
    if cell in (ABSENT, ""):
        return cell and "--"
    mantissa, _, exponent = cell.partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${cell}$"
