"""Renaming many files: all of them, or none."""

from collections.abc import Iterable
from pathlib import Path

from bidsapp.files import copy_file

Move = tuple[Path, Path]


def copy_links(paths: Iterable[Path]) -> None:
    """DataLad's relative link would lead nowhere once it is moved, so it becomes its file."""
    for link in (path for path in paths if path.is_symlink() and path.is_file()):
        copy_file(link, link)


def make_moves(moves: list[Move]) -> None:
    for folder in {target.parent for _, target in moves}:
        folder.mkdir(parents=True, exist_ok=True)
    made: list[Move] = []
    try:
        for source, target in moves:
            source.rename(target)
            made.append((source, target))
    except BaseException:
        for source, target in reversed(made):
            target.rename(source)
        raise
