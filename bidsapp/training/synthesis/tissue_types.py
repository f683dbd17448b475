"""The types of tissue that synthesis paints, and what a network should call each of them."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import Structure


class TissueType(IntEnum):
    """Outside the skull's cavity, then fluid spaces, then the brain's tissue."""

    AIR = 0
    SOFT_TISSUE = 1
    SKIN = 2
    BONE = 3
    MARROW = 4
    EYE = 5
    MUSCLE = 6
    MUCOSA = 7
    BLOOD = 8
    SCALP_FAT = 9
    CORD = 10
    SPINAL_FLUID = 11
    SPINAL_DURA = 12
    #: In a real head, fluid or skull: its labels say only that it is not brain.
    UNSURE = 13
    DURA = 14
    CSF = 15
    NARROW_SULCUS = 16
    CHIASM = 17
    VENTRICLE = 18
    THIRD_VENTRICLE = 19
    FOURTH_VENTRICLE = 20
    CHOROID = 21
    WHITE = 22
    #: Hypointensities too thin to be lesions, which healthy brains have along the ventricles.
    DIM_WHITE = 23
    LESION = 24
    PERIVASCULAR = 25
    CORTEX = 26
    CEREBELLAR_WHITE = 27
    CEREBELLAR_CORTEX = 28
    BRAINSTEM = 29
    HIPPOCAMPUS = 30
    AMYGDALA = 31
    THALAMUS = 32
    CAUDATE = 33
    PUTAMEN = 34
    PALLIDUM = 35
    ACCUMBENS = 36
    VENTRAL_DC = 37
    CLAUSTRUM = 38


FIRST_INTRACRANIAL = TissueType.DURA
FIRST_BRAIN = TissueType.VENTRICLE
FIRST_TISSUE = TissueType.WHITE
FIRST_NUCLEUS = TissueType.THALAMUS
CEREBELLUM = [TissueType.CEREBELLAR_WHITE, TissueType.CEREBELLAR_CORTEX]

_LOOKS = {
    TissueType.CORD: TissueType.BRAINSTEM,
    TissueType.SPINAL_FLUID: TissueType.CSF,
    TissueType.SPINAL_DURA: TissueType.DURA,
}
#: What each type looks like: nothing in an image marks the plane of the foramen magnum.
PAINTED_AS = np.array(
    [_LOOKS.get(tissue_type, tissue_type) for tissue_type in TissueType], np.uint8
)

# The codes that a tissue type answers to, in order: a model's classes may lack the first.
_TARGETS = {
    TissueType.DURA: (24,),
    TissueType.CSF: (24,),
    TissueType.NARROW_SULCUS: (24,),
    TissueType.CHIASM: (24,),
    TissueType.VENTRICLE: (4,),
    TissueType.THIRD_VENTRICLE: (14, 4),
    TissueType.FOURTH_VENTRICLE: (15, 4),
    TissueType.CHOROID: (4,),
    TissueType.WHITE: (2,),
    TissueType.DIM_WHITE: (2,),
    TissueType.LESION: (2,),
    TissueType.PERIVASCULAR: (12, 3),
    TissueType.CORTEX: (3,),
    TissueType.CEREBELLAR_WHITE: (7, 2),
    TissueType.CEREBELLAR_CORTEX: (8, 3),
    TissueType.BRAINSTEM: (16, 2),
    TissueType.HIPPOCAMPUS: (17, 3),
    TissueType.AMYGDALA: (18, 3),
    TissueType.THALAMUS: (10, 3),
    TissueType.CAUDATE: (11, 3),
    TissueType.PUTAMEN: (12, 3),
    TissueType.PALLIDUM: (13, 3),
    TissueType.ACCUMBENS: (26, 3),
    TissueType.VENTRAL_DC: (28, 2),
    TissueType.CLAUSTRUM: (2,),
}


def class_table(classes: Sequence[Structure]) -> Array:
    """For each tissue type, the index of the network's class; 0 is the background."""
    index = {structure.code: i for i, structure in enumerate(classes, start=1)}
    table = np.zeros(len(TissueType), np.int64)
    for tissue_type, codes in _TARGETS.items():
        table[tissue_type] = next((index[code] for code in codes if code in index), 0)
    return table
