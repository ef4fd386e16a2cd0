"""The examples of the tutorial and the README, taken from the Markdown itself.

A toml block whose first line is a comment with a file name is saved under that name. A text block is the output of
the python block before it.
"""

import contextlib
import io
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT, case, cli, start

import parakin

NUMBER = re.compile(r"-?\d+\.(\d+)")
# These install the package or run the tests, and CI runs them itself.
NOT_EXAMPLES = ("jobs/", "tests/run", "source ", "pip ")
SMALLER = {"run": ["--set", "grid.points=16", "time.end=0.25"], "converge": ["--points", "16", "20", "24"]}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text(), flags=re.MULTILINE | re.DOTALL)


def commands(script):
    """The ranks and the arguments of each call of parakin."""
    for line in script.replace("\\\n", " ").splitlines():
        if (words := shlex.split(line, comments=True)) and not line.startswith(NOT_EXAMPLES):
            ranks, words = (int(words[2]), words[3:]) if words[0] == "mpiexec" else (0, words)
            assert words[0] == "parakin", f"no way to test: {line}"
            yield ranks, words[1:]


def assert_same_output(found, shown):
    """The same words, and numbers within 0.3%, or one in the last digit."""
    assert NUMBER.sub("#", found) == NUMBER.sub("#", shown)
    for number, expected in zip(NUMBER.finditer(found), NUMBER.finditer(shown), strict=True):
        assert float(number[0]) == pytest.approx(float(expected[0]), rel=3e-3, abs=1.01 * 10.0 ** -len(expected[1]))


def in_this_process(ranks, arguments):
    assert cli(*arguments) == 0


def on_a_smaller_grid(ranks, arguments):
    in_this_process(ranks, arguments + SMALLER.get(arguments[0], []))


def as_typed(ranks, arguments):
    job = start(*arguments, ranks=ranks)
    errors = job.communicate(timeout=1800)[1]
    assert job.returncode == 0, errors


def follow(page, call):
    """Run a page's examples in order; gives the count of commands, and of outputs checked."""
    names, printed, called, checked = {}, None, 0, 0
    for language, text in blocks(page):
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            Path(named[1]).write_text(text)
        elif language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(text, names)
        elif language == "text" and printed:
            assert_same_output(printed.getvalue(), text)
            checked += 1
        elif language == "sh":
            printed = None
            for ranks, arguments in commands(text):
                redirected = arguments[-2:-1] == [">"]
                with contextlib.redirect_stdout(output := io.StringIO()):
                    (in_this_process if redirected else call)(ranks, arguments[:-2] if redirected else arguments)
                if redirected:
                    Path(arguments[-1]).write_text(output.getvalue())
                called += 1
    return called, checked


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_prints_what_it_shows_and_warns_of_nothing(caplog):
    assert follow("docs/tutorial.md", in_this_process) == (4, 4)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []
    assert Path("relax/overview.png").is_file()


@pytest.mark.long
def test_the_example_in_space_prints_what_it_shows_and_warns_of_nothing(caplog):
    assert follow("docs/space.md", in_this_process) == (2, 1)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []


@pytest.mark.parametrize("page", ["species", pytest.param("species-in-space", marks=pytest.mark.long)])
def test_the_examples_with_species_print_what_they_show_and_warn_of_nothing(page, caplog):
    assert follow(f"docs/{page}.md", in_this_process) == (3, 1)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.long
def test_the_example_of_fusion_prints_what_it_shows_and_draws_it(caplog):
    assert follow("docs/fusion.md", in_this_process) == (2, 1)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert Path("fuel/fusion.png").is_file()


@pytest.mark.long
def test_the_scan_of_the_heat_flow_prints_what_it_shows_and_draws_it(caplog):
    assert follow("docs/heat-flow.md", in_this_process) == (2, 1)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert Path("heat-conductivity.png").is_file() and Path("wave/heat-flow.png").is_file()


def test_the_examples_of_the_api_print_what_they_show():
    parakin.run(case(34, 4, time={"end": 1, "tolerance": 0.1}, output={"every": 1}), "out")
    assert follow("docs/api.md", in_this_process)[1] == 1


def test_the_readme_on_smaller_grids():
    assert follow("README.md", on_a_smaller_grid)[0]


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_the_readme_as_typed():
    assert follow("README.md", as_typed)[0]


def test_the_page_of_cases_shows_a_case_that_loads_and_lists_every_key():
    page = (ROOT / "docs/cases.md").read_text()
    Path("case.toml").write_text(next(text for language, text in blocks("docs/cases.md") if language == "toml"))
    for section, table in parakin.load_case("case.toml").filled_tables().items():
        assert [key for key in table if f"`{section}.{key}`" not in page and f"`{key}`" not in page] == []
