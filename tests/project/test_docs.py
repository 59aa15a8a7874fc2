"""The examples in the docstrings, the README and the manual run, and print what they show."""

import doctest
import importlib
import inspect
import re
import runpy
import typing
from pathlib import Path

import numpy as np
import pytest

import householder as hh

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These hold shell commands and tables, and no Python. Every other page must have an example.
WITHOUT_EXAMPLES = {"architecture.md", "contributing.md", "platforms.md", "speed.md"}
NEEDS = {"predictions.md": ["scipy"]}
NEEDS |= {
    "dask.md": ["dask.array"],
    "xarray.md": ["dask.array", "xarray"],
    "compiled.md": ["numba"],
}


def public_objects(module):
    for name in module.__all__:
        value = getattr(module, name)
        is_alias = typing.get_origin(value) or typing.is_typeddict(value)
        if callable(value) and not is_alias:
            yield name, value
        if inspect.isclass(value):
            for member, method in vars(value).items():
                if inspect.isfunction(method) and not member.startswith("_"):
                    yield f"{name}.{member}", method


def count_failures(text, name, **names):
    test = doctest.DocTestParser().get_doctest(text, {"hh": hh, "np": np, **names}, name, name, 0)
    results = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert results.attempted, f"{name} has no example to run"
    return results.failed


@pytest.mark.parametrize("library", [None, "dask", "numba", "xarray"])
def test_every_public_name_has_a_working_example(library):
    module = hh
    if library:
        pytest.importorskip(library)
        module = importlib.import_module(f"householder.{library}")
    for name, value in public_objects(module):
        docstring = inspect.getdoc(value)
        assert ">>>" in docstring, name
        assert count_failures(docstring, name) == 0, name


def test_no_example_escapes_the_test():
    texts = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
    assert {name for name, text in texts.items() if ">>>" not in text} == WITHOUT_EXAMPLES


@pytest.mark.parametrize(
    "page",
    # The recipes need a library each, so test_recipes.py runs them one by one.
    [page for page in PAGES if page.name not in {*WITHOUT_EXAMPLES, "recipes.md"}],
    ids=lambda page: page.name,
)
def test_examples_in_the_manual(page):
    for library in NEEDS.get(page.name, []):
        pytest.importorskip(library)
    text = page.read_text(encoding="utf-8")
    assert count_failures(re.sub(r"^```.*$", "", text, flags=re.M), page.name) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_for_pypi_has_no_relative_link():
    rewrite = runpy.run_path(ROOT / "scripts/absolute_links.py")["with_absolute_links"]
    text = rewrite(PAGES[0].read_text(encoding="utf-8"), "https://example.org/a/b", "c")
    assert all(link.startswith("https://") for link in re.findall(r"\]\(([^)#][^)]*)\)", text))
    assert "(https://example.org/a/b/raw/c/docs/images/speed.svg)" in text
