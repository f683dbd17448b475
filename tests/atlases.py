"""Atlases with known parcels, and their files."""

import nibabel as nb
import numpy as np

from bidsapp.anatomy.crossings import nearest_of
from bidsapp.labels import SIDES
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.icosphere import icosphere

LOBES = ["unknown", "back", "middle", "front"]


def lobes(side, points=None):
    """By fsaverage's own y, at any points of its sphere; 0 on its medial wall."""
    points = icosphere(5).points if points is None else points
    average, nearest = fsaverage(side), nearest_of(icosphere(5).points, points)[1]
    return ((1 + np.digitize(average.white.points[:, 1], [-50, 10])) * average.cortex)[nearest]


def save_annot(keys, names, path):
    colours = np.array([[n % 200 + 20, n // 200 + 30, 90, 0] for n in range(len(names))])
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.freesurfer.write_annot(path, keys, colours, names)
    return path


def gifti(keys, names, **meta):
    """`names` by key. No label has a colour."""
    array = nb.gifti.GiftiDataArray(keys, "label", "float32" if keys.dtype.kind == "f" else "int32")
    image = nb.GiftiImage(darrays=[array], meta=nb.gifti.GiftiMetaData(meta))
    for key, name in names.items():
        image.labeltable.labels.append(label := nb.gifti.GiftiLabel(key))
        label.label = name
    return image


def save_pair(folder, keys_of=lobes, names=LOBES, name="lobes"):
    """The left file of two annots."""
    paths = [save_annot(keys_of(s), names, folder / f"{s.short}.{name}.annot") for s in SIDES]
    return paths[0]
