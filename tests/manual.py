"""Runs the examples of a page of the manual, taken from the Markdown itself.

A toml or python block whose first line is a comment with a path is an excerpt of that file. Any other python block is
run, and so is each command of an sh block. A text block holds lines that the block before it prints.
"""

import contextlib
import io
import re
import runpy
import shlex
from pathlib import Path

import pytest
from helpers import ROOT, cli, start

NUMBER = re.compile(r"-?\d+\.(\d+)")
EXCERPT = re.compile(r"# (\S+/\S+\.(?:toml|py))\n")
# These install the package or run the tests, and CI runs them itself.
NOT_EXAMPLES = ("jobs/", "tests/run", "source ", "pip ")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text(), flags=re.MULTILINE | re.DOTALL)


def commands(script):
    """The ranks, the program and the arguments of each command."""
    for line in script.replace("\\\n", " ").splitlines():
        if (words := shlex.split(line, comments=True)) and not line.startswith(NOT_EXAMPLES):
            ranks, words = (int(words[2]), words[3:]) if words[0] == "mpiexec" else (0, words)
            assert words[0] in ("parakin", "python"), f"no way to test: {line}"
            yield ranks, words[0], words[1:]


def code_lines(text):
    """The lines without their comments, and without those that are then empty."""
    lines = (line.partition("#")[0].rstrip() for line in text.splitlines())
    return [line for line in lines if line]


def assert_is_an_excerpt(text):
    """Its lines stand in the file, in the same order."""
    path = EXCERPT.match(text)[1]
    remaining = iter(code_lines((ROOT / path).read_text()))
    for line in code_lines(text):
        assert line in remaining, f"{path} lacks: {line}"


def is_same_output(found, shown):
    """The same words, and numbers within 0.3%, or one in the last digit."""
    if NUMBER.sub("#", found).split() != NUMBER.sub("#", shown).split():
        return False
    return all(
        float(number[0]) == pytest.approx(float(expected[0]), rel=3e-3, abs=1.01 * 10.0 ** -len(expected[1]))
        for number, expected in zip(NUMBER.finditer(found), NUMBER.finditer(shown), strict=True)
    )


def assert_prints(printed, shown):
    lines = printed.splitlines()
    count = len(shown.splitlines())
    passages = ("\n".join(lines[first : first + count]) for first in range(len(lines)))
    assert any(is_same_output(passage, shown) for passage in passages), f"shown:\n{shown}printed:\n{printed}"


def in_this_process(ranks, arguments):
    assert cli(*arguments) == 0


def with_more(additions):
    """A call in this process that adds arguments to some commands, such as those that make a problem smaller."""
    return lambda ranks, arguments: in_this_process(ranks, arguments + additions.get(arguments[0], []))


def as_typed(ranks, arguments):
    job = start(*arguments, ranks=ranks)
    output, errors = job.communicate(timeout=1800)
    assert job.returncode == 0, errors
    print(output, end="")


def run_command(ranks, program, arguments, call):
    if program == "python":
        (script,) = arguments
        runpy.run_path(script, run_name="__main__")
    elif arguments[-2:-1] == [">"]:
        with Path(arguments[-1]).open("w") as file, contextlib.redirect_stdout(file):
            in_this_process(ranks, arguments[:-2])
    else:
        call(ranks, arguments)


def follow(page, call=in_this_process):
    """Run a page's examples in order, in the working folder; gives the count of commands, and of outputs checked."""
    if not Path("examples").exists():
        Path("examples").symlink_to(ROOT / "examples")
    names = {}
    printed = io.StringIO()
    called = checked = 0
    for language, text in blocks(page):
        if EXCERPT.match(text):
            assert_is_an_excerpt(text)
        elif language == "text":
            assert_prints(printed.getvalue(), text)
            checked += 1
        elif language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(text, names)
        elif language == "sh":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                for command in commands(text):
                    run_command(*command, call)
                    called += 1
    return called, checked
