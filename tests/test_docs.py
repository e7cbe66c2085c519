"""The manual's examples run as they are printed, its links hold, and its reference is whole.

A page's `python` and `sh` blocks run in order, in one folder. A `text` block straight after one
holds lines that it must print. A block after "Save this as `name`:" is written to that file.
Commands in `console` blocks need the reader's own files, so only their flags are checked.
"""

import doctest
import inspect
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import sensorjax as sj
from docs.tools import reference
from sensorjax.cli.parser import build_parser
from tests.released import arguments, flags, lookup

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
REFERENCE = dict(re.findall(r"^\| `([\w.]+)(.*?)` \|", PAGES[ROOT / "docs/reference.md"], re.M))
BLOCK = re.compile(
    r"(?:Save this as `([\w.]+)`:\n\n)?^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?",
    re.S | re.M,
)
SET_UP = ("python3 -m venv", "source .venv")  # .ci/run does this


def over(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def commands(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]


@over([page for page in PAGES if re.search("^```(python|sh)$", PAGES[page], re.M)])
def test_examples_run(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for module in re.findall(r"Save this as `(\w+)\.py`", PAGES[page]):
        # Other tests have modules of the same names. This also removes the page's own afterwards.
        monkeypatch.setitem(sys.modules, module, None)
        del sys.modules[module]
    plt.switch_backend("Agg")
    if page.name != "README.md" and page.parent.name != "tutorials":  # those must stand alone
        cli("demo", "--files", ".")
    scope = {"__name__": "__main__"}
    for file, language, code, expected in BLOCK.findall(PAGES[page]):
        printed = ""
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, scope)
            printed = capsys.readouterr().out
        elif language == "sh":
            for words in commands(code):
                if words[0] == "cd":
                    monkeypatch.chdir(words[1])
                elif not shlex.join(words).startswith(SET_UP):
                    assert words[0] == "sensorjax"
                    status, out, error = cli(*words[1:])
                    assert status == expected.startswith(("Infeasible", "Not valid")), out + error
                    printed += out
        for line in expected.splitlines():
            assert line in printed.splitlines(), printed
    plt.close("all")


@over(PAGES)
def test_commands_have_true_flags(page):
    for line in re.findall(r"^\w*\$ (?:\w+=\w+ )?(sensorjax .*)", PAGES[page], re.M):
        build_parser().parse_args(commands(line)[0][1:])
    assert all(language for _, language, *_ in BLOCK.findall(PAGES[page]))


@over(PAGES)
def test_links_lead_somewhere(page):
    for name, section in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", PAGES[page])
    ):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"^#+ (.*)", PAGES[target].lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
            assert section in anchors, name


def test_the_site_builds_strictly_and_needs_no_network(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=500)
    assert built.returncode == 0, built.stderr
    pages = {
        p.relative_to(tmp_path).as_posix(): p.read_text("utf-8") for p in tmp_path.rglob("*.html")
    }
    for name, text in pages.items():
        assert not re.search(r'<(script|link|img|iframe)\b[^>]*(src|href)="(https?:)?//', text), (
            name
        )
        assert "arithmatex" not in text, name
        assert not re.search(r"<m[a-z]+>\\[a-z]", text), f"{name} has LaTeX that is not known"
    assert "</math>" in pages["methods/placement.html"]
    assert "A JAX random key or an integer seed" in pages["reference.html"]


@over(reference.PAGES)
def test_generated_pages_are_up_to_date(page):
    assert PAGES[page] == reference.PAGES[page](), "Run: python docs/tools/reference.py"


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"[\w-]+", PAGES[ROOT / "docs/flags.md"]))
    for command in ("", *build_parser().commands):
        assert set(flags(*command.split())) <= listed, command


def public_names(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield from public_names(value, f"{name}.") if inspect.ismodule(value) else [prefix + name]


def test_every_public_name_is_in_the_reference():
    assert set(public_names(sj)) <= set(REFERENCE), "Add it to docs/tools/reference.py"


def test_the_reference_gives_the_true_arguments():
    for name, listed in REFERENCE.items():
        if not listed:
            continue
        value, scope = lookup(name), {}
        exec(f"def written{listed}: ...", scope)
        true = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
        written = inspect.signature(scope["written"]).parameters
        assert list(written) == [key for key in true if key != "self"], name
        for key, parameter in written.items():
            assert parameter.kind == true[key].kind, (name, key)
            assert parameter.default in ({}, true[key].default), (name, key)


def test_the_reference_keeps_every_released_name_and_member():
    rows = dict(re.findall(r"^\| `([\w.]+).*?` \| (.*)", PAGES[ROOT / "docs/reference.md"], re.M))
    for path in ROOT.glob("tests/interface-*.json"):
        for name, was in json.loads(path.read_text())["names"].items():
            assert name in rows
            for member in was["members"]:
                assert f"`{member}`" in rows[name] or f"{name}.{member}" in rows, (name, member)


@pytest.mark.parametrize("name", REFERENCE)
def test_docstrings_give_their_arguments_and_their_examples_run(name):
    value = lookup(name)
    text = inspect.getdoc(value)
    assert text
    shown = set(re.findall(r"\w+", "\n".join(reference.entry(name))))
    assert set(re.findall(r"\w+", text)) <= shown | {"Args", "Attributes", "Example"}
    if REFERENCE[name]:  # it is called by users
        for argument, *_ in arguments(value):
            assert re.search(rf"^ +(\w+, )*\**{argument}(, \w+)*:", text, re.M), argument
        if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (
            None,
            "None",
        ):
            assert re.search("^(Returns|Yields):", text, re.M)
    example = doctest.DocTestParser().get_doctest(text, {"sj": sj, "jax": jax}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
