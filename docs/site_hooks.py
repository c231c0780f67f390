"""For MkDocs: the README becomes the home page, and what the pages link to joins the site."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

import fpde_dask as fd

ROOT = Path(__file__).parent.parent
LINKED = "notebooks/*.ipynb", "fpde_dask/problem_files/examples/*.toml", "deploy/*", "CITATION.cff"


class Doctests(griffe.Extension):
    """Markdown would read a bare >>> as a quotation."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = re.sub(
                r"(?m)^>>> .*(?:\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value
            )


def _entries() -> Iterator[str]:
    """The public names, without their internal members."""
    for prefix, module in (("", fd), ("exact.", fd.exact), ("sampling.", fd.sampling)):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                options = f"toc_label: {prefix}{name}"
                options += ", members: false" if thing is not fd.Sweep else ""
                yield f"::: {thing.__module__}.{thing.__name__}\n    options: {{{options}}}\n\n"


def on_files(files: Any, config: Any) -> Any:
    for path in (path for pattern in LINKED for path in sorted(ROOT.glob(pattern))):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    notebooks = (f"- [{path.stem}]({path.name})\n" for path in sorted(ROOT.glob(LINKED[0])))
    readme = (ROOT / "README.md").read_text()
    pages = {
        "index.md": readme.replace("(notebooks/)", "(notebooks/index.md)"),
        "CHANGELOG.md": (ROOT / "CHANGELOG.md").read_text(),
        "notebooks/index.md": "# Notebooks\n\n" + "".join(notebooks),
        "docstrings.md": "# Docstrings\n\n" + "".join(_entries()),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """In the site the pages of docs/ stand at the top."""
    if page.file.src_uri in ("index.md", "CHANGELOG.md", "deploy/README.md"):
        return re.sub(r"\]\(((?:\.\./)?)docs/", r"](\1", markdown)
    return markdown.replace("](../", "](")
