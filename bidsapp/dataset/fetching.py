"""Filling the TemplateFlow cache. Nothing else in anatseg uses the network."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import nibabel as nb
import requests
from nibabel.filebasedimages import ImageFileError

from bidsapp.dataset.atlases import listed_like, listed_pairs
from bidsapp.dataset.label_files import read_parcellation
from bidsapp.dataset.templates import cache_folder, choose_files
from bidsapp.errors import AnatsegError, UsageError
from bidsapp.files import atomic
from bidsapp.labels import SIDES
from bidsapp.outputs.spaces import Space

TIMEOUT_S = 60


def fill_listing() -> None:
    """An empty file for each of TemplateFlow's. Its client knows them without a network."""
    from templateflow.client import TemplateFlowClient

    cache_folder().mkdir(parents=True, exist_ok=True)
    TemplateFlowClient(root=cache_folder(), use_datalad=False).cache.update(
        local=True, overwrite=False, silent=True
    )


def files_of_atlas(word: str) -> tuple[Path, Path]:
    if pairs := listed_pairs(word):
        return pairs[0]
    raise UsageError(f"TemplateFlow has no atlas {word} of fsaverage, but {listed_like(word)}")


def files_of(space: Space) -> list[Path]:
    root = cache_folder()
    if not (root / space.folder).is_dir():
        raise UsageError(f"TemplateFlow has no {space}")
    template = choose_files(space, list((root / space.folder).glob("tpl-*")))
    if template is None:
        cohorts = sorted(path.name for path in (root / space.folder).glob("cohort-*"))
        hint = f"; add one of :{', :'.join(cohorts)}" if cohorts else ""
        raise UsageError(f"TemplateFlow has no T1w image of {space}{hint}")
    return list(dict.fromkeys([template.image, template.grid]))


def _is_whole(path: Path) -> bool:
    try:
        if path.suffix == ".gii":
            read_parcellation(path, SIDES["_hemi-R_" in path.name])
            return True
        with gzip.open(path) as stream:
            while stream.read(2**24):
                pass
        nb.load(path)
    except (OSError, EOFError, zlib.error, ImageFileError, UsageError):
        return False
    return True


def _download(url: str) -> Iterator[bytes]:
    try:
        with requests.get(url, stream=True, timeout=TIMEOUT_S) as response:
            if response.status_code != requests.codes.ok:
                raise AnatsegError(f"{url}: the server answered {response.status_code}")
            yield from response.iter_content(2**20)
    except requests.RequestException as error:
        raise AnatsegError(f"{url}: the download failed ({type(error).__name__})") from error


def fetch(path: Path, server: str) -> bool:
    """Download a file of the cache unless it is whole already; True if it was downloaded."""
    if _is_whole(path):
        return False
    url = f"{server.rstrip('/')}/{quote(path.relative_to(cache_folder()).as_posix())}"
    with atomic(path) as partial:
        with partial.open("wb") as file:
            file.writelines(_download(url))
        if not _is_whole(partial):
            kind = "atlas" if path.suffix == ".gii" else "NIfTI image"
            raise AnatsegError(f"{url}: what arrived is not a whole {kind}")
    return True
