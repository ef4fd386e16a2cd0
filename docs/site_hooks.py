"""What the site adds to the plain pages: the docstrings, and copies of the examples and scripts that they link to."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import parakin

ROOT = Path(__file__).resolve().parent.parent
_DOCSTRINGS = "<!-- The site adds the docstrings here. -->"
_RESULTS = (
    "runs.folder.Run",
    "runs.folder.Snapshot",
    "simulation.simulation.SpeciesView",
    "runs.summary.RunResult",
    "runs.planning.Plan",
    "studies.convergence_report.Convergence",
    "studies.scaling_table.Scaling",
    "studies.transport.TransportResult",
    "studies.comparison.Comparison",
    "md.lammps.MDResult",
    "md.importing.ImportResult",
    "learning.training.TrainingResult",
    "cli.checkup.Checkup",
)
_LINK_UPWARDS = re.compile(r"\[([^][]*)\]\((\.\./[^)#\s]*)[^)\s]*\)")


def _outside_the_manual(page: File, link: str) -> Path | None:
    target = (Path(page.abs_src_path or "").parent / link).resolve()
    is_outside = target.exists() and target.is_relative_to(ROOT) and not target.is_relative_to(ROOT / "docs")
    return target if is_outside else None


def _copy_of(target: Path) -> str:
    """The suffix makes a browser show the file, and not save it."""
    return f"files/{target.relative_to(ROOT).as_posix()}.txt"


def on_files(files: Files, config: Any) -> Files:
    targets = {
        _outside_the_manual(page, link)
        for page in files.documentation_pages()
        for _, link in _LINK_UPWARDS.findall(page.content_string)
    }
    for target in targets:
        if target and target.is_file():
            files.append(File.generated(config, _copy_of(target), abs_src_path=str(target)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def within_the_site(link: re.Match[str]) -> str:
        target = _outside_the_manual(page.file, link[2])
        if target is None:
            return link[0]
        if target.is_dir():
            return link[1]
        return f"[{link[1]}]({posixpath.relpath(_copy_of(target), posixpath.dirname(page.file.src_uri) or '.')})"

    return _LINK_UPWARDS.sub(within_the_site, markdown).replace(_DOCSTRINGS, _api())


def _api() -> str:
    calls = [f"::: parakin.{name}" for name in parakin.__all__ if not name.startswith("_")]
    # A user gets a result from a call, and never makes one.
    results = [f"::: parakin.{name}\n    options: {{merge_init_into_class: false}}" for name in _RESULTS]
    return "\n\n".join(["## Calls and classes in full", *calls, "## Results in full", *results])
