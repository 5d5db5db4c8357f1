"""The examples in the README and the docs run, and print what they say."""

import doctest
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import dynastruct
from tests import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
DEFAULT_URL = "http://127.0.0.1:7450"


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    assert ROOT / "README.md" in pages
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("pycon")
def test_python_examples(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DYNASTRUCT_URL", server.url)
    source = blocks(page, "pycon").replace(DEFAULT_URL, server.url)
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(source, {}, page.name, None, 0)
    )
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pages_with("console")
def test_curl_examples(page, server):
    examples = re.findall(r"^\$ ((?:.*\\\n)*.*)\n([^$]*)", blocks(page, "console"), re.MULTILINE)
    assert examples
    for command, expected in examples:
        printed = subprocess.check_output(command.replace(DEFAULT_URL, server.url), shell=True, text=True)
        assert doctest.OutputChecker().check_output(expected.strip(), printed.strip(), doctest.ELLIPSIS), (
            printed
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        titles = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else ()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles
        ]


def test_the_reference_is_fresh_and_has_every_exported_name():
    assert reference.PAGE.read_text() == reference.text(), "run: python -m tests.reference"
    assert [name for name in dynastruct.__all__ if name not in reference.text()] == ["__version__"]
