"""MkDocs hooks. The pages are written for a git host, and these adapt them to the site."""

import html
import re
from pathlib import Path

import reference
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The README is the home page, and the notebooks can be downloaded."""
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference.md":
        return reference.python_page(full=True)
    markdown = markdown.replace("../notebooks/", "notebooks/").replace("../README.md", "index.md")
    return re.sub(r"^```math\n(.*?)\n```", _displayed, markdown, flags=re.S | re.M)


def on_page_content(content: str, **_: object) -> str:
    """Formulas become MathML, which a browser draws with no script and no download."""
    return re.sub(r'<span class="arithmatex">\\\((.*?)\\\)</span>', _inline, content, flags=re.S)


def _displayed(formula: re.Match[str]) -> str:
    return f'<div class="formula">{convert(formula[1], display="block")}</div>'


def _inline(formula: re.Match[str]) -> str:
    return convert(html.unescape(formula[1]))
