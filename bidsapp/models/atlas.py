"""Parts of MNI space, by the atlas of the shipped adult model."""

from functools import cache

import numpy as np

from bidsapp.imaging.grids.morphology import dilate
from bidsapp.imaging.grids.resample import lattice
from bidsapp.imaging.grids.volume import Volume
from bidsapp.installed import shipped_model
from bidsapp.labels import BRAINSTEM, HINDBRAIN, OTHER_CSF
from bidsapp.models.file import load_model
from bidsapp.models.inputs import ATLAS_GRID

# A cerebrum is cut off its stem at about this height.
MIDBRAIN_MM = -17.0
CERTAIN = 0.95


@cache
def hindbrain() -> Volume:
    """Where the cerebellum, or the brainstem under the midbrain, is likelier than the cerebrum."""
    model = load_model(shipped_model("adult"))
    assert model.atlas is not None
    shares, codes = model.atlas[1:].numpy(), np.array([s.code for s in model.spec.classes])
    is_hind = np.isin(codes, HINDBRAIN)
    hind, cerebrum = (
        shares[is_one].sum(0) for is_one in (is_hind, ~is_hind & (codes != OTHER_CSF))
    )
    high = lattice(ATLAS_GRID.shape, ATLAS_GRID.affine)[..., 2].numpy() > MIDBRAIN_MM
    midbrain = high & (codes[shares.argmax(axis=0)] == BRAINSTEM)
    return Volume((hind > cerebrum) & ~midbrain, ATLAS_GRID.affine)


@cache
def certain_tissue(without_hindbrain: bool) -> Volume:
    """Where nearly every head has tissue or a ventricle. The brainstem may end anywhere."""
    model = load_model(shipped_model("adult"))
    assert model.atlas is not None
    counted = [s.code not in (OTHER_CSF, BRAINSTEM) for s in model.spec.classes]
    certain = model.atlas[1:].numpy()[counted].sum(axis=0) > CERTAIN * 255
    if without_hindbrain:
        certain &= ~dilate(hindbrain().data, ATLAS_GRID.zooms, ATLAS_GRID.zooms[0])
    return Volume(certain, ATLAS_GRID.affine)
