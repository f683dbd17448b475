"""Output spaces, and their files in the TemplateFlow cache.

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

DEFAULT_SPACE = "MNI152NLin2009cAsym"
NATIVE = ("anat", "T1w", "T2w", "individual")
# fMRIPrep's and its siblings' names for the grids of other kinds of image.
OTHER_IMAGES = ("func", "run", "boldref", "sbref", "session", "dwi", "dwiref", "asl", "pet")
_MODIFIER = re.compile(r"(cohort)-([A-Za-z0-9]+)|(res|resolution)-([0-9]{1,3}|native)")
_RESAMPLED_NATIVE = rf"({'|'.join(NATIVE)}):(?!res-native$)"
_FILE = re.compile(r"tpl-[^_]+(_cohort-[^_]+)?(_res-(?P<res>\d+))?(?P<kind>_.*)\.nii(\.gz)?")
# In order of preference: the first two can be registered to, and any of them gives a grid.
_KINDS = ("_desc-brain_T1w", "_T1w", "_desc-brain_mask")


@dataclass(frozen=True)
class Space:
    name: str
    cohort: str = ""
    resolution: str = ""

    def _spelled(self, separator: str) -> str:
        extras = {"cohort": self.cohort, "res": self.resolution}
        return separator.join([self.name, *(f"{k}-{v}" for k, v in extras.items() if v)])

    def __str__(self) -> str:
        return self._spelled(":")

    @property
    def entities(self) -> str:
        return f"space-{self._spelled('_')}"

    @property
    def in_transforms(self) -> str:
        return f"{self.name}+{self.cohort}" if self.cohort else self.name

    @property
    def folder(self) -> Path:
        return Path(f"tpl-{self.name}", f"cohort-{self.cohort}" if self.cohort else "")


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


def parse_spaces(words: Sequence[str]) -> list[Space]:
    """NiPreps' syntax, in which a modifier that is given twice asks for both."""
    spaces = []
    for word in (word for text in words for word in text.split()):
        name, *modifiers = word.split(":")
        matches = [match for modifier in modifiers if (match := _MODIFIER.fullmatch(modifier))]
        if not (name.isascii() and name.isalnum() and len(matches) == len(modifiers)):
            raise UsageError(f"{word!r} is not a space of the form NAME[:cohort-N][:res-N]")
        if name.startswith(("fsaverage", "fsnative", "fsLR")):
            raise UsageError(f"{name} is a surface space; anatseg writes volumes only")
        if name in OTHER_IMAGES:
            raise UsageError(
                f"{name} is the space of another kind of image, not a template: leave it out "
                "here, and give it to fMRIPrep"
            )
        cohorts = [m[2] for m in matches if m[2]] or [""]
        sizes = ["" if m[4] == "native" else str(int(m[4])) for m in matches if m[4]] or [""]
        if name not in NATIVE:
            spaces += [Space(name, cohort, size) for cohort in cohorts for size in sizes]
    return list(dict.fromkeys(spaces))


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


def find_templates(words: Sequence[str] | None) -> tuple[list[Template], str | None]:
    """The templates of `--output-spaces`, and a line for the user if they are not what it says."""
    if words is None:
        if default := _cached(Space(DEFAULT_SPACE)):
            return [default], None
        notice = f"{DEFAULT_SPACE} is not cached (`anatseg-fetch` gets it): using {BUILT_IN_SPACE}."
        return find_templates([BUILT_IN_SPACE])[0], notice
    templates = []
    for space in parse_spaces(words):
        if (template := _cached(space)) is None:
            raise _not_cached(space)
        templates.append(template)
    resampled = [w for text in words for w in text.split() if re.match(_RESAMPLED_NATIVE, w)]
    notice = f"{', '.join(resampled)}: native outputs always keep the scan's own grid."
    return templates, notice if resampled else None
