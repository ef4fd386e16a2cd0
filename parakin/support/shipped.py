"""The cases, kernels and summaries of molecular dynamics that ship inside the package, by name."""

from pathlib import Path

_DATA = Path(__file__).parent.parent / "data"


def cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_DATA / "cases").glob("*.toml"))}


def kernels() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_DATA / "kernels").glob("*.h5"))}


def md_summaries() -> dict[str, Path]:
    """By the type of their start."""
    return {path.stem: path for path in sorted((_DATA / "md").glob("*.h5"))}
