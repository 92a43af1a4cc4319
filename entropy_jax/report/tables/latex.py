"""A formatted table in LaTeX, with the booktabs package."""

from collections.abc import Iterator

from entropy_jax.report.escape import latex
from entropy_jax.report.formats import ABSENT
from entropy_jax.report.tables.table import Entry, Table, minus, with_marks

_LINE_WIDTH = 110  # Digits of \footnotesize in a line of 6.5 inches.
_PAGE_LINES = 48


def tabular(table: Table) -> list[str]:
    """Return the lines of a ``tabular`` environment."""
    lines = [f"\\begin{{tabular}}{{{_alignment(table)}}}", *_head(table), *_body(table)]
    return [*lines, r"\bottomrule", r"\end{tabular}\par\medskip"]


def to_latex(table: Table) -> str:
    """Return a booktabs table. One too wide continues below, and one too long is a longtable."""
    panels = _panels(table)
    length = sum(len(p.rows) * (1 + p.compares) + len(p.spanners) + 3 for p in panels)
    caption = f"\\caption{{{latex(table.caption)}}}"
    notes = " ".join(_superscript(mark) + latex(text) for mark, text in table.printed_notes())
    small = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if length <= _PAGE_LINES:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]", r"\centering", caption]
        lines += [r"\smallskip", small, *(line for panel in panels for line in tabular(panel))]
        lines += [f"\\parbox{{\\linewidth}}{{{notes}}}", r"\end{table}"]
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


def _panels(table: Table) -> list[Table]:
    """Split the columns into as few equal parts as fit a line each."""
    fields, rows = table.printed()
    lines = [[*fields, *table.header[table.stub :]], *(line for row in rows for line in row)]
    sizes = [max(map(_width, column)) + 2 for column in zip(*lines, strict=True)]
    room, widths = _LINE_WIDTH - sum(sizes[: len(fields)]), sizes[len(fields) :]
    parts = [slice(None)]
    for count in range(1, len(widths) + 1):
        size = -(-len(widths) // count)
        parts = [slice(start, start + size) for start in range(0, len(widths), size)]
        if all(sum(widths[part]) <= max(room, _LINE_WIDTH // 3) for part in parts):
            break
    return [_part(table, part) for part in parts]


def _width(cell: Entry | str) -> float:
    """Return roughly how many digits wide a cell is in print."""
    text = "".join(with_marks(cell))
    return sum(0.67 if one in " .,()" else 1.5 if one.isupper() else 1 for one in text)


def _part(table: Table, columns: slice) -> Table:
    """Return some columns, without the rows that are empty in them."""
    stub = table.stub
    header, *rows = ([*row[:stub], *row[stub:][columns]] for row in (table.header, *table.rows))
    filled = [row for row in rows if any(with_marks(cell)[0] for cell in row[stub:])]
    spanners = [line[columns] for line in table.spanners]
    return table._replace(header=header, rows=filled, spanners=spanners)


def _alignment(table: Table) -> str:
    """Flush left puts a published value directly below ours."""
    count = len(table.columns)
    return "l" * table.stub + ("l" * (count + 1) if table.compares else "r" * count)


def _superscript(marks: str) -> str:
    return marks and f"\\textsuperscript{{{marks}}}"


def _head(table: Table) -> list[str]:
    (fields, _), lines = table.printed(), [r"\toprule"]
    for spans in table.spans():
        cells, rules, start = [""] * len(fields), "", len(fields) + 1
        for text, span in spans:
            cells.append(f"\\multicolumn{{{span}}}{{c}}{{{latex(text)}}}")
            rules += f"\\cmidrule(lr){{{start}-{start + span - 1}}}" if text else ""
            start += span
        lines.append(f"{' & '.join(cells)} \\\\ {rules}")
    last = [*fields, *table.header[table.stub :]]
    return [*lines, f"{' & '.join(map(latex, last))} \\\\", r"\midrule"]


def _body(table: Table) -> Iterator[str]:
    fields, rows = table.printed()
    for (starts_group, _, _), row in zip(table.body(), rows, strict=True):
        yield from [r"\addlinespace"] * starts_group
        for line in row:
            cells = [*map(latex, line[: len(fields)]), *map(_number, line[len(fields) :])]
            # A starred break keeps our value on one page with the published one.
            yield " & ".join(cells) + (r" \\" if line is row[-1] else r" \\*")


def _number(cell: Entry | str) -> str:
    """Set a bare number as mathematics, and an entry as text."""
    if isinstance(cell, Entry):
        text, marks = with_marks(cell)
        return latex(minus(text)) + _superscript(marks)
    if cell in (ABSENT, ""):
        return cell and "--"
    mantissa, _, exponent = cell.partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${cell}$"
