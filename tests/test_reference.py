"""The manual's reference is true to the code, its links lead somewhere, and its site builds."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import pytest
from helpers import ROOT

import parakin
from parakin.case.keys import KEYS
from parakin.case.quantities import example_for
from parakin.case.settings import variants_of
from parakin.support import shipped

DOCS = ROOT / "docs"
PAGES = sorted([ROOT / "README.md", *DOCS.rglob("*.md")])
SOURCES = sorted((ROOT / "parakin").rglob("*.py"))
MAKER = run_path(str(DOCS / "make_reference.py"))
PUBLIC = [name for name in parakin.__all__ if not name.startswith("_")]


def reference(name):
    return (DOCS / "reference" / name).read_text()


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    found = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [link for link in found if not re.match(r"\w+:", link)]


def anchors(page):
    """As GitHub makes them. MkDocs checks its own when it builds."""
    headings = re.findall(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, start):
    path, _, anchor = link.partition("#")
    target = start.parent / path if path else start
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_key_has_a_description_and_no_other_has():
    assert MAKER["all_keys"]() == set(KEYS), "see parakin/case/keys.py"
    assert all(key.meaning for key in KEYS.values())


def test_a_key_shows_a_unit_just_if_it_takes_one():
    for name, key in KEYS.items():
        with_species = re.sub(r"^(species\.|(?=initial\.|source\.|loss\.))", "species.ions.", name)
        assert bool(key.unit) == bool(example_for(with_species)), name


def test_the_tables_of_keys_and_commands_are_fresh():
    for path, text in MAKER["fresh_pages"]().items():
        assert path.read_text() == text, "run python docs/make_reference.py"


@pytest.mark.parametrize("name", ["gmm", "landau-damping", "ion-acoustic", "beam-heating"])
def test_a_printed_case_explains_its_keys_in_the_words_of_the_manual(name):
    comments = re.findall(r"^(?:# )?\w+ = .+?  # (.+?)(?: \([\w/^ -]+\))?$", parakin.case_text(name), re.MULTILINE)
    page = reference("keys.md").replace(r"\|", "|")
    assert len(comments) > 20
    assert [comment for comment in comments if comment not in page] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cases.md", shipped.cases()),
        ("cases.md", variants_of("initial")),
        ("kernels.md", shipped.kernels()),
        ("python.md", PUBLIC),
    ],
)
def test_a_page_names_all_of_its_kind(page, names):
    assert [name for name in names if not re.search(rf"`{name}[`(]", reference(page))] == []


def test_the_page_of_commands_has_every_environment_variable():
    variables = {name for path in SOURCES for name in re.findall(r"PARAKIN_[A-Z_]+", path.read_text())}
    assert set(re.findall(r"PARAKIN_[A-Z_]+", reference("commands.md"))) == variables


def wording(node):
    """The fixed words of a string, with ... for each value that goes into it."""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_the_page_of_warnings_quotes_those_of_the_code():
    cells = re.findall(r"^\| (`.*?`) \|", reference("warnings.md"), flags=re.MULTILINE)
    quotes = [quote for cell in cells for quote in re.findall("`(.*?)`", cell)]
    nodes = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]
    everything = "\n".join(map(wording, nodes))
    assert [quote for quote in quotes if quote not in everything] == []

    calls = [node for node in nodes if isinstance(node, ast.Call)]
    warnings = [call for call in calls if re.fullmatch(r"log\.warning|warn|.*warnings\.give", ast.unparse(call.func))]
    messages = [" ".join(map(wording, call.args)) for call in warnings]
    # The others only pass on a message that was worded elsewhere.
    worded = [message for message in messages if len(re.findall("[a-z]+", message)) > 6]
    assert len(worded) > 60
    assert [message for message in worded if not any(quote in message for quote in quotes)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_home_page_and_the_menu_of_the_site_list_every_page():
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    assert set(re.findall(r"\S+\.md", (ROOT / "mkdocs.yml").read_text())) == pages
    assert {link for link in links(DOCS / "index.md") if link.endswith(".md")} == pages - {"index.md"}


def test_every_page_that_the_code_names_exists():
    scripts = [path for path in [*(ROOT / "jobs").iterdir(), *(ROOT / "tests").iterdir()] if path.is_file()]
    others = [path for folder in ("tests", "benchmarks", "examples") for path in (ROOT / folder).rglob("*.py")]
    missing = [
        f"{path.relative_to(ROOT)}: {link}"
        for path in {*SOURCES, *scripts, *others, *ROOT.glob("examples/**/*.toml")}
        for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text(errors="replace"))
        if not resolves(link, ROOT / "README.md")
    ]
    assert sorted(missing) == []


def test_the_site_builds_and_shows_the_docstrings(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    html = Path(tmp_path, "reference/python.html").read_text()
    assert [name for name in PUBLIC if f'id="parakin.{name}"' not in html] == []
    for documented in (parakin.converge, parakin.Simulation.advance, parakin.Collisions):
        assert documented.__doc__[:20] in html
