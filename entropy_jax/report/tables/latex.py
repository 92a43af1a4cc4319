"""A formatted table in LaTeX, with the booktabs package."""

import re
from collections.abc import Iterator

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
    length = sum(len(p.rows) * (1 + p.compares) + len(p.spanners) + 3 for p in panels)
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
        lines += [f"{caption}\\\\", *_head(panel), r"\endfirsthead"] * (number == 0)
        lines += [*_head(panel), r"\endhead", r"\bottomrule", r"\endfoot", *_body(panel)]
        lines.append(r"\end{longtable}")
    return "\n".join([*lines, f"\\noindent {notes}\\par", r"\endgroup"]) + "\n"


def _sizes(table: Table) -> list[float]:
    """Return the width in digits of each column, with the space around it."""
    fields, rows = table.printed()
    lines = [[*fields, *table.header[table.stub :]], *(line for row in rows for line in row)]
    return [max(map(_width, column)) + 2 for column in zip(*lines, strict=True)]


def _panels(table: Table) -> list[Table]:
    """Split the columns into as few equal parts as fit a line each."""
    sizes, stub = _sizes(table), table.stub + table.compares
    room, widths = _LINE_WIDTH - sum(sizes[:stub]), sizes[stub:]
    parts = [slice(None)]
    for count in range(1, len(widths) + 1):
        size = -(-len(widths) // count)
        parts = [slice(start, start + size) for start in range(0, len(widths), size)]
        if all(sum(widths[part]) <= max(room, _LINE_WIDTH // 3) for part in parts):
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
    beside = [any("".join(with_marks(c)) != getattr(c, "value", c) for c in own) for own in columns]
    return [split and not table.compares for split in beside] or [False] * len(table.columns)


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
