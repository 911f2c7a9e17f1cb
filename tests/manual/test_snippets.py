"""What the README, the manual and the docstrings show is run, and what they point to exists."""

import doctest
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import swingsim as ss
from swingsim._events.records import KINDS
from swingsim._studies.registry import STUDIES

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DOCUMENTED = [name for name in ss.__all__ if name != "__version__"]

pytestmark = pytest.mark.filterwarnings("ignore::swingsim.SwingsimWarning")


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of)
def test_the_snippets_of_a_page_run(page, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("python", "sh", "toml", "text", "csv")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "text" and page.name.endswith("tutorial.md") and names:
            assert " ".join(code.split()) in " ".join(capsys.readouterr().out.split())
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()):
                if words[:1] == ["swingsim"]:
                    command(*words[1:])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_name_is_documented_and_its_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert inspect.getdoc(getattr(ss, name))
    assert f"`{name}`" in (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for example in doctest.DocTestFinder().find(getattr(ss, name), name, globs={"ss": ss}):
        assert not runner.run(example, out=report.append).failed, "".join(report)


def test_the_manual_gives_the_kind_of_each_study_and_event():
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| `?([\w-]*)`? ?\|.*\[Variables\]", page, re.MULTILINE))
    assert listed == {study.function_name: kind if study.in_scenarios else "" for kind, study in STUDIES.items()}
    # For events, the page on scenarios gives this rule in place of a list.
    assert list(KINDS) == [re.sub(r"\B([A-Z])", r"-\1", event.__name__).lower() for event in KINDS.values()]
