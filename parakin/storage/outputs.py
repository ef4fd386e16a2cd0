"""Results never take the place of a user's own file, and a command that fails leaves no folder behind."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from parakin.storage import unmarked_figures
from parakin.support.errors import InputError
from parakin.support.files import PathLike, make_folder, new_file, read_failure, read_hdf5

FIGURE_MARK = "parakin"


def check_own(path: Path, is_own: Callable[[Path], bool]) -> None:
    """Refuse unless the name is free, or `is_own` shows that parakin wrote what is there."""
    if not path.exists():
        return
    try:
        own = path.is_file() and (path.stat().st_size == 0 or is_own(path))
    except OSError as error:
        if error.errno:
            raise read_failure(path, error.errno) from None
        own = False  # a library found the file's contents broken
    if not own:
        raise InputError(f"{path} is not a result of this command, so it is not replaced; move it, or change -o")


def is_figure(path: Path) -> bool:
    """Did parakin draw this?"""
    from PIL import Image, UnidentifiedImageError

    with (
        suppress(UnidentifiedImageError, Image.DecompressionBombError),
        Image.open(path, formats=("PNG", "GIF")) as image,
    ):
        fits = unmarked_figures.fits_first_release(path, image.size)
        if image.format == "GIF":
            return image.info.get("comment") == FIGURE_MARK.encode() or fits
        software = image.info.get("Software", "")
        dpi, _ = image.info.get("dpi", (0, 0))
        return software == FIGURE_MARK or (
            fits and software.startswith("Matplotlib") and round(dpi) == unmarked_figures.DPI
        )
    return False


def begins_with(*openings: str) -> Callable[[Path], bool]:
    """A test for text files."""

    def test(path: Path) -> bool:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(max(map(len, openings))).startswith(openings)

    return test


def has_columns(*headings: Sequence[str]) -> Callable[[Path], bool]:
    """A test for CSV tables."""
    return begins_with(*(",".join(heading) + "\n" for heading in headings))


def has_format(path: Path, kind: str, newest: int) -> bool:
    """Is this a file of that kind, in a version up to `newest`?"""
    with suppress(InputError), read_hdf5(path, kind, newest):
        return True
    return False


@contextmanager
def result_folder(folder: Path) -> Iterator[Path]:
    """Make the folder. If the block fails, the folders that this made go again, unless they hold something."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        make_folder(folder)
        yield folder
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def result_file(
    output: PathLike, kind: str, overwrite: bool, inputs: Iterable[Path] = (), newest: int = 1
) -> Iterator[Path]:
    """Check, before any long work, that an HDF5 result can be stored. `overwrite` replaces only one of its kind."""
    path = Path(output)
    if path.resolve() in [source.resolve() for source in inputs]:
        raise InputError(f"{path} is also an input; choose another name")
    if not path.is_dir():
        check_own(path, lambda found: has_format(found, kind, newest))
    with result_folder(path.parent):
        yield new_file(path, overwrite)
