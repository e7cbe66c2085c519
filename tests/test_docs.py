"""The manual's examples run as they are printed, its links hold, and its reference is whole."""

import doctest
import functools
import inspect
import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import sensorjax as sj
from tests.released import arguments, lookup

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}
REFERENCE = dict(re.findall(r"^\| `([\w.]+)(.*?)` \|", PAGES[ROOT / "docs/reference.md"], re.M))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    Path("crimes.csv").write_text("lat,lon\n53.96,-1.08\n")
    Path("poles.csv").write_text("id,lat,lon,cost\na,53.96,-1.081,2\n")
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, section in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"^#+ (.*)", PAGES[target].lower(), re.M)
            assert section in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def public_names(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield from public_names(value, f"{name}.") if inspect.ismodule(value) else [prefix + name]


def test_every_public_name_is_in_the_reference():
    assert set(public_names(sj)) <= set(REFERENCE)


def test_the_reference_gives_the_true_arguments():
    for name, listed in REFERENCE.items():
        value = functools.reduce(getattr, name.split("."), sj)
        if not listed:
            continue
        scope = {}
        exec(f"def written{listed}: ...", scope)
        true = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
        written = inspect.signature(scope["written"]).parameters
        assert list(written) == [key for key in true if key != "self"], name
        for key, parameter in written.items():
            assert parameter.kind == true[key].kind, (name, key)
            assert parameter.default in ({}, true[key].default), (name, key)


@pytest.mark.parametrize("name", REFERENCE)
def test_docstrings_give_their_arguments_and_their_examples_run(name):
    value = lookup(name)
    text = inspect.getdoc(value)
    assert text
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
