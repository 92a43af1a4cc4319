"""A report's parts, and the files that they become."""

import base64
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from entropy_jax import __version__
from entropy_jax.report.escape import hypertext, plain
from entropy_jax.report.figures.canvas import Picture
from entropy_jax.report.tables.latex import to_latex
from entropy_jax.report.tables.table import Table, to_html, to_markdown
from entropy_jax.study.store.folder import REPORT, Folder, file_name

_FOLDERS = ("figures/", "tables/")


class Prose(NamedTuple):
    """A paragraph, or with another ``style`` a warning, a heading or a listing."""

    text: str
    style: str = "paragraph"


class Facts(NamedTuple):
    """Values by name."""

    values: dict[str, str]


class Fold(NamedTuple):
    """Parts that the reader opens."""

    title: str
    blocks: Sequence[Any]


Block = Prose | Facts | Fold | Table | Picture | None


class Section(NamedTuple):
    """A heading and its parts; None stands for one that there is nothing to show in."""

    title: str
    blocks: Sequence[Block]


class Page(NamedTuple):
    """A whole report."""

    title: str
    lead: Sequence[Block]
    sections: Sequence[Section]


def write_page(folder: Folder, page: Page) -> None:
    """Write the page, its figures and its tables, and remove those of an earlier report."""
    files: dict[str, str | bytes] = {}
    taken: set[str] = set()

    def stem(directory: str, name: str) -> str:
        """Return a path that no other part has, also where a file system ignores case."""
        first = f"{directory}/{file_name(name)}"
        path, number = first, 1
        while path.casefold() in taken:
            number += 1
            path = f"{first}-{number}"
        taken.add(path.casefold())
        return path

    def placed(blocks: Iterable[Block]) -> list[Any]:
        found: list[Any] = []
        for block in blocks:
            if isinstance(block, Table):
                block = block._replace(name=stem("tables", block.name))
                files[f"{block.name}.tex"] = to_latex(block)
                files[f"{block.name}.md"] = to_markdown(block)
                files.update({f"{block.name}.csv": block.csv} if block.csv else {})
            elif isinstance(block, Picture):
                block = block._replace(name=stem("figures", block.name))
                files[f"{block.name}.png"], files[f"{block.name}.pdf"] = block.png, block.pdf
            elif isinstance(block, Fold):
                block = block._replace(blocks=placed(block.blocks))
            found += [] if block is None else [block]
        return found

    lead = placed(page.lead)
    sections = [Section(title, placed(blocks)) for title, blocks in page.sections]
    files[REPORT] = _html(Page(page.title, lead, [one for one in sections if one.blocks]))
    folder.require_own(*files)
    for name, content in files.items():
        folder.write(name, content)
    current = (name for name in folder.written() if name in files or not name.startswith(_FOLDERS))
    folder.remove_written(keep=tuple(current))


def _html(page: Page) -> str:
    environment = Environment(
        loader=PackageLoader("entropy_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters.update(html=to_html, hypertext=hypertext, plain=plain)
    return environment.get_template("report.html.jinja").render(page=page, version=__version__)
