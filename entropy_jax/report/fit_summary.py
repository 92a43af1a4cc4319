"""The summary of one fit, for a terminal, a notebook or a LaTeX document."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from entropy_jax.report.escape import latex, one_line
from entropy_jax.report.tables.latex import tabular
from entropy_jax.report.tables.table import Table, to_html, to_text

_WIDTH = 100
_MOST_ROWS = 120


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, labelled facts, tables and notes. ``print`` it, or show it in a notebook."""

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[Table]
    notes: Sequence[str]

    def __str__(self) -> str:
        """Return plain text. A long table loses its middle rows."""
        width = max((len(label) for label, _ in self.facts), default=0) + 2
        facts = "\n".join(one_line(f"{label:{width}}{text}") for label, text in self.facts)
        notes = "\n".join(
            textwrap.fill(one_line(note), _WIDTH, break_on_hyphens=False) for note in self.notes
        )
        tables = [to_text(_shortened(table)) for table in self.tables]
        parts = [one_line(self.title), facts, *tables, notes]
        return "\n\n".join(part for part in parts if part)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        fact = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        facts = "".join(fact.format(*map(html.escape, one)) for one in self.facts)
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>", f"<table>{facts}</table>"]
        parts += [to_html(_shortened(table), style_sheet=False) for table in self.tables]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join(["<div>", *parts, "</div>"])

    def as_latex(self) -> str:
        """Return a ``table`` environment with every row. It needs the booktabs package."""
        lines = [r"\begin{table}", r"\centering\small", rf"\caption{{{latex(self.title)}}}"]
        lines += [line for table in self.tables for line in tabular(table)]
        facts = " ".join(f"{label}: {text}." for label, text in self.facts)
        lines.append(r"\begin{minipage}{\linewidth}\footnotesize")
        lines += [latex(text) + r"\par" for text in (facts, *self.notes)]
        return "\n".join([*lines, r"\end{minipage}", r"\end{table}", ""])


class Summarised:
    """A result that shows itself as its summary."""

    def summary(self) -> Summary:
        """Return the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        """Return the summary as text."""
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _shortened(table: Table) -> Table:
    rows = table.rows
    if len(rows) <= _MOST_ROWS:
        return table
    gap = [f"({len(rows) - 40:,} more)", *[""] * (len(rows[0]) - 1)]
    return table._replace(rows=[*rows[:20], gap, *rows[-20:]])
