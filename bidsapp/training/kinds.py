"""The kinds of matter that synthesis paints, and what a network should call each of them."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from bidsapp.imaging.volume import Array
from bidsapp.labels import Structure


class Kind(IntEnum):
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


FIRST_INTRACRANIAL = Kind.DURA
FIRST_BRAIN = Kind.VENTRICLE
FIRST_TISSUE = Kind.WHITE
FIRST_NUCLEUS = Kind.THALAMUS
CEREBELLUM = [Kind.CEREBELLAR_WHITE, Kind.CEREBELLAR_CORTEX]

_LOOKS = {Kind.CORD: Kind.BRAINSTEM, Kind.SPINAL_FLUID: Kind.CSF, Kind.SPINAL_DURA: Kind.DURA}
#: For each kind, the one that it looks like: nothing in an image marks the foramen magnum's plane.
PAINTED_AS = np.array([_LOOKS.get(kind, kind) for kind in Kind], np.uint8)

# The codes that a kind answers to, in order: a model's classes may lack the first.
_TARGETS = {
    Kind.DURA: (24,),
    Kind.CSF: (24,),
    Kind.NARROW_SULCUS: (24,),
    Kind.CHIASM: (24,),
    Kind.VENTRICLE: (4,),
    Kind.THIRD_VENTRICLE: (14, 4),
    Kind.FOURTH_VENTRICLE: (15, 4),
    Kind.CHOROID: (4,),
    Kind.WHITE: (2,),
    Kind.DIM_WHITE: (2,),
    Kind.LESION: (2,),
    Kind.PERIVASCULAR: (12, 3),
    Kind.CORTEX: (3,),
    Kind.CEREBELLAR_WHITE: (7, 2),
    Kind.CEREBELLAR_CORTEX: (8, 3),
    Kind.BRAINSTEM: (16, 2),
    Kind.HIPPOCAMPUS: (17, 3),
    Kind.AMYGDALA: (18, 3),
    Kind.THALAMUS: (10, 3),
    Kind.CAUDATE: (11, 3),
    Kind.PUTAMEN: (12, 3),
    Kind.PALLIDUM: (13, 3),
    Kind.ACCUMBENS: (26, 3),
    Kind.VENTRAL_DC: (28, 2),
    Kind.CLAUSTRUM: (2,),
}


def class_table(classes: Sequence[Structure]) -> Array:
    """For each kind, the index of the network's class; 0 is the background."""
    index = {structure.code: i for i, structure in enumerate(classes, start=1)}
    table = np.zeros(len(Kind), np.int64)
    for kind, codes in _TARGETS.items():
        table[kind] = next((index[code] for code in codes if code in index), 0)
    return table
