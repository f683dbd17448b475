"""The files of the output spaces in the TemplateFlow cache.

TemplateFlow's client writes to its cache when it is imported and downloads what is missing, so
only `anatseg-fetch` uses it; a run reads the cache's folders directly.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_dir

from bidsapp.errors import UsageError
from bidsapp.installed import BUILT_IN_SPACE, built_in_template
from bidsapp.outputs.spaces import NATIVE, Space, parse_spaces

DEFAULT_SPACE = "MNI152NLin2009cAsym"
_RESAMPLED_NATIVE = rf"({'|'.join(NATIVE)}):(?!res-native$)"
_FILE = re.compile(r"tpl-[^_]+(_cohort-[^_]+)?(_res-(?P<res>\d+))?(?P<kind>_.*)\.nii(\.gz)?")
# In order of preference: the first two can be registered to, and any of them gives a grid.
_KINDS = ("_desc-brain_T1w", "_T1w", "_desc-brain_mask")


@dataclass(frozen=True)
class Template:
    """A space, the image to register to, and the image whose grid the outputs take."""

    space: Space
    image: Path
    grid: Path

    @property
    def is_built_in(self) -> bool:
        """Whether it is nilearn's copy, and not TemplateFlow's."""
        return self.image == built_in_template()

    @property
    def address(self) -> str:
        if self.is_built_in:
            return "https://www.bic.mni.mcgill.ca/ServicesAtlases/ICBM152NLin2009"
        return f"https://templateflow.s3.amazonaws.com/{self.space.folder}"


def cache_folder() -> Path:
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def choose_files(space: Space, paths: Sequence[Path]) -> Template | None:
    """Among a template's files, the finest T1w and a grid of the resolution that was asked for."""
    known = sorted(
        (int(match["res"] or 1), _KINDS.index(match["kind"]), path)
        for path in paths
        if (match := _FILE.fullmatch(path.name)) and match["kind"] in _KINDS
    )
    images = [path for _, kind, path in known if kind < 2]
    grids = [path for size, _, path in known if size == int(space.resolution or 1)]
    return Template(space, images[0], grids[0]) if images and grids else None


def _cached(space: Space) -> Template | None:
    try:
        files = (cache_folder() / space.folder).glob("tpl-*")
        found = choose_files(space, [f for f in files if f.is_file() and f.stat().st_size])
    except OSError:
        found = None
    if found is None and space in (Space(BUILT_IN_SPACE), Space(BUILT_IN_SPACE, resolution="1")):
        return Template(space, built_in_template(), built_in_template())
    return found


def _not_cached(space: Space) -> UsageError:
    folders = (cache_folder() / space.folder).glob("cohort-*")
    if cohorts := sorted(folder.name for folder in folders):
        return UsageError(f"{space} has cohorts: add one of :{', :'.join(cohorts)}")
    return UsageError(
        f"{space} is not in the TemplateFlow cache {cache_folder()}: "
        f"run `anatseg-fetch {space}` where there is a network"
    )


def find_templates(words: Sequence[str]) -> tuple[list[Template], str | None]:
    """The templates of `--output-spaces`, and a line for the user if they are not what it says."""
    if not words:
        if default := _cached(Space(DEFAULT_SPACE)):
            return [default], None
        notice = (
            f"{DEFAULT_SPACE} is not cached (`anatseg-fetch` gets it): using {BUILT_IN_SPACE}. "
            f"fMRIPrep always needs {DEFAULT_SPACE}, and will register to it again."
        )
        return find_templates([BUILT_IN_SPACE])[0], notice
    templates = []
    for space in parse_spaces(words):
        if (template := _cached(space)) is None:
            raise _not_cached(space)
        templates.append(template)
    resampled = [w for text in words for w in text.split() if re.match(_RESAMPLED_NATIVE, w)]
    notice = f"{', '.join(resampled)}: native outputs always keep the scan's own grid."
    return templates, notice if resampled else None
