"""An earlier release, from the git history."""

import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


def unpack(commit: str, folder: Path) -> None:
    """Put the package of this commit into the folder, unless one is there."""
    if not (folder / "parakin").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", commit, "parakin"], cwd=CHECKOUT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
