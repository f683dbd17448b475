"""One hemisphere of an atlas, from an .annot or a .label.gii."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np

from bidsapp.errors import UsageError
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import UNKNOWN, Label, Side, distinct_color
from bidsapp.surfaces.atlas import DIVISIONS, Parcellation, in_our_order

#: Codes of the left side run from 1001 to 1999.
MAX_NUMBER = 999
NO_PARCEL = re.compile(
    r"\?\?\?|unknown|unlabel|background|medial.?wall|corpus.?callosum|^(none|n/?a|0)$", re.I
)
#: The key at each vertex, and the file's table. A name or a colour that it lacks is empty.
Contents = tuple[Array, list[Label]]


def _read_annot(path: Path) -> Contents:
    """A vertex holds its label's colour, and the label's key is its row in the table."""
    colours, table, names = nb.freesurfer.read_annot(path, orig_ids=True)
    rows = np.arange(len(table))
    if len(names) < len(table):  # its rows have gaps, which nibabel leaves out of the names
        rows = np.union1d([0], np.flatnonzero(table.any(axis=1)))[-len(names) :]
    keys = np.full(len(colours), -1)
    for row in rows[::-1]:
        keys[(colours == table[row, 4]) & (colours > 0)] = row
    return keys, [
        Label(int(row), name.decode(errors="replace"), "#{:02x}{:02x}{:02x}".format(*table[row]))
        for row, name in zip(rows, names, strict=True)
    ]


def _read_gifti(path: Path, side: Side) -> Contents:
    image = nb.GiftiImage.from_bytes(path.read_bytes())
    if len(image.darrays) != 1:
        raise UsageError(f"{path}: it holds {len(image.darrays)} arrays, and an atlas is one")
    values, meta = image.darrays[0].data.squeeze(), {**image.meta, **image.darrays[0].meta}
    if meta.get("AnatomicalStructurePrimary") == f"Cortex{'Left' if side.is_right else 'Right'}":
        raise UsageError(f"{path}: it says that it is not of the {side.name.lower()} hemisphere")
    if values.ndim != 1 or not (np.isfinite(values) & (values == values.round())).all():
        raise UsageError(f"{path}: it does not hold one whole number for each vertex")
    return values.astype(np.int64), [
        Label(
            one.key,
            getattr(one, "label", ""),
            "".join(["#", *(f"{round(255 * min(max(v or 0, 0), 1)):02x}" for v in one.rgba[:3])]),
        )
        for one in image.labeltable.labels
    ]


def _read(path: Path, side: Side) -> Contents:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read_annot(path) if path.suffix == ".annot" else _read_gifti(path, side)
    except UsageError:
        raise
    except Exception as error:  # nibabel raises errors of every kind, and plain ones
        raise UsageError(f"{path}: not a whole {path.suffix} file with labels") from error


def _numbers(keys: list[int]) -> list[int]:
    """The keys, less their thousands if they share them; if that will not do, their order."""
    numbers = [key % (MAX_NUMBER + 1) for key in keys]
    fits = len({key // (MAX_NUMBER + 1) for key in keys}) == 1 and all(numbers)
    return numbers if fits else [*range(1, len(keys) + 1)]


def _distinct(parcels: list[Label]) -> Iterator[Label]:
    """FreeSurfer's tables are split at spaces, and its annots tell parcels apart by colour."""
    bare = (re.sub(r"^ctx[-_][lr]h[-_]", "", one.name.strip()) for one in parcels)
    names = [re.sub(r"\s+", "_", name) or "parcel" for name in bare]
    taken = {"#000000", UNKNOWN.color}
    for one, name in zip(parcels, names, strict=True):
        color = one.color if one.color and one.color not in taken else distinct_color(one.code)
        while color in taken:
            color = f"#{int(color[1:], 16) + 1:06x}"
        taken.add(color)
        yield Label(one.code, f"{name}_{one.code}" if names.count(name) > 1 else name, color)


def read_parcellation(path: Path, side: Side) -> Parcellation:
    keys, table = _read(path, side)
    if len(keys) not in DIVISIONS:
        *coarser, finest = (f"{count:,}" for count in DIVISIONS)
        raise UsageError(
            f"{path}: it has {len(keys):,} vertices, and fsaverage has {', '.join(coarser)} or "
            f"{finest}; resample it to fsaverage"
        )
    used, places = np.unique(keys, return_inverse=True)
    known = {one.code: one for one in table}
    known |= {key: Label(key, "", "") for key in used.tolist() if key not in known}
    parcels = [
        one
        for key, one in known.items()
        if key in used and key >= 0 and (key or one.name) and not NO_PARCEL.search(one.name)
    ]
    if not 0 < len(parcels) <= MAX_NUMBER:
        raise UsageError(f"{path}: it has {len(parcels)} parcels, and may have 1 to {MAX_NUMBER}")
    by_key = dict(zip((p.code for p in parcels), _numbers([p.code for p in parcels]), strict=True))
    numbers = np.array([by_key.get(key, 0) for key in used.tolist()], np.int16)[places]
    numbered = sorted((replace(p, code=by_key[p.code]) for p in parcels), key=lambda p: p.code)
    return Parcellation(tuple(_distinct(numbered)), in_our_order(numbers))
