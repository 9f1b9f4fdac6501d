"""Every docstring, page and example runs."""

import doctest
import pkgutil
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ellipsa

ROOT = Path(__file__).parents[2]
MODULES = [
    found.name
    for found in pkgutil.walk_packages(ellipsa.__path__, "ellipsa.")
    if "_native" not in found.name
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
STREAMING = ROOT / "examples/streaming.py"
EXAMPLES = sorted(set(ROOT.glob("examples/[!_]*.py")) - {STREAMING})


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    names = {"np": np, **{public: getattr(ellipsa, public) for public in ellipsa.__all__}}
    assert doctest.testmod(import_module(name), extraglobs=names).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text = page.read_text()
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(session, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_of_pages(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_of_pages(page):
    for command in re.findall(r"`([^`]+)`", prose(page)):
        names = re.findall(r"(?<!\S)(?:tests|examples|benchmarks|studies)/[\w/.]+", command)
        paths = [ROOT / name for name in names]
        assert all(path.exists() for path in paths), command
        if chosen := re.search(r" -k (\w+)", command):
            files = [
                file for path in paths for file in (path, *path.glob("*.py")) if file.is_file()
            ]
            pattern = rf"def test_\w*{chosen[1]}"
            assert any(re.search(pattern, file.read_text()) for file in files), command


@pytest.mark.heavy
def test_the_streaming_example():
    # Its workers import the script again, so it needs a process of its own.
    result = subprocess.run([sys.executable, STREAMING, "0.2"], capture_output=True, text=True)
    assert "of 200,000 ellipsoids meet the ball" in result.stdout, result.stderr


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_examples(script, tmp_path, run_example):
    assert run_example(script.stem)
    assert all(picture.stat().st_size > 1000 for picture in tmp_path.glob("*.png"))
