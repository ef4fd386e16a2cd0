"""Puts the output of jobs/paper, less its details, between the two marks of docs/evidence/paper.md.

The figures go to docs/figures.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from report import DETAILS, MARK, PAGE

import parakin
from parakin.support.files import write_text

_END_MARK = "<!-- End of what jobs/paper wrote. -->"
_PICTURE = re.compile(r"(!\[.*\])\((.*)\)")


def _link_to(picture: str) -> str:
    """The picture's place in the manual, as seen from the page."""
    return "../figures/paper-" + picture.removeprefix("paper-").replace("comparison-", "").replace("/", "-")


def _pictures(text: str) -> list[str]:
    return [name for _, name in _PICTURE.findall(text)]


def publish(folder: Path, docs: Path) -> None:
    if not (folder / PAGE).is_file():
        raise parakin.InputError(f"{folder} has no {PAGE}; jobs/paper writes it")
    results, _, _ = (folder / PAGE).read_text(encoding="utf-8").partition(f"\n{DETAILS}\n")
    target = docs / "evidence" / PAGE
    before, _, rest = target.read_text(encoding="utf-8").partition(MARK)
    earlier, end_mark, after = rest.partition(_END_MARK)
    if not end_mark:
        raise parakin.InputError(f"{target} lacks the lines {MARK} and {_END_MARK}")

    for picture in _pictures(results):
        shutil.copyfile(folder / picture, target.parent / _link_to(picture))
    shown = _PICTURE.sub(lambda link: f"{link[1]}({_link_to(link[2])})", results)
    page = f"{before}{shown}\n{_END_MARK}{after}"
    write_text(target, page)
    for picture in set(_pictures(earlier)) - set(_pictures(page)):
        (target.parent / picture).unlink(missing_ok=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[2] / "docs")
    options = parser.parse_args()
    try:
        publish(options.folder, options.docs)
    except (parakin.ParakinError, OSError) as error:
        sys.exit(f"error: {error}")
