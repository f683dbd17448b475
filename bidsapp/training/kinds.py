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
    DURA = 10
    CSF = 11
    NARROW_SULCUS = 12
    CHIASM = 13
    VENTRICLE = 14
    THIRD_VENTRICLE = 15
    FOURTH_VENTRICLE = 16
    CHOROID = 17
    WHITE = 18
    LESION = 19
    PERIVASCULAR = 20
    CORTEX = 21
    CEREBELLAR_WHITE = 22
    CEREBELLAR_CORTEX = 23
    BRAINSTEM = 24
    HIPPOCAMPUS = 25
    AMYGDALA = 26
    THALAMUS = 27
    CAUDATE = 28
    PUTAMEN = 29
    PALLIDUM = 30
    ACCUMBENS = 31
    VENTRAL_DC = 32
    CLAUSTRUM = 33


FIRST_INTRACRANIAL = Kind.DURA
FIRST_BRAIN = Kind.VENTRICLE
FIRST_TISSUE = Kind.WHITE
FIRST_NUCLEUS = Kind.THALAMUS

# FreeSurfer's codes, and from 500 on those of the SynthSeg label maps, named by their looks.
_CODES = {
    Kind.SOFT_TISSUE: (507,),
    Kind.SKIN: (511,),
    Kind.BONE: (515,),
    Kind.MARROW: (516,),
    Kind.EYE: (506,),
    Kind.MUSCLE: (508, 530),
    Kind.MUCOSA: (509,),
    Kind.BLOOD: (502, 512, 514),
    Kind.CSF: (24, 72),
    Kind.CHIASM: (85,),
    Kind.VENTRICLE: (4, 5, 43, 44),
    Kind.THIRD_VENTRICLE: (14,),
    Kind.FOURTH_VENTRICLE: (15,),
    Kind.CHOROID: (31, 63, 136, 137, 163, 164),
    Kind.WHITE: (2, 41, 251, 252, 253, 254, 255),
    Kind.LESION: (25, 57, 77),
    Kind.PERIVASCULAR: (30, 62),
    Kind.CORTEX: (3, 42, *range(1000, 3000)),
    Kind.CEREBELLAR_WHITE: (7, 46),
    Kind.CEREBELLAR_CORTEX: (8, 47, 172),
    Kind.BRAINSTEM: (16,),
    Kind.HIPPOCAMPUS: (17, 53),
    Kind.AMYGDALA: (18, 54),
    Kind.THALAMUS: (9, 10, 48, 49),
    Kind.CAUDATE: (11, 50),
    Kind.PUTAMEN: (12, 51),
    Kind.PALLIDUM: (13, 52),
    Kind.ACCUMBENS: (26, 58),
    Kind.VENTRAL_DC: (28, 60),
    Kind.CLAUSTRUM: (138, 139),
}
RIGHT_CODES = (*range(41, 64), 139, 163, 164, *range(2000, 3000))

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


def kinds_of(codes: Array) -> Array:
    """A label map as kinds; codes that are not known become air."""
    table = np.zeros(max(int(codes.max()), 3000) + 1, np.uint8)
    for kind, members in _CODES.items():
        table[list(members)] = kind
    return np.asarray(table[codes])


def class_table(classes: Sequence[Structure]) -> Array:
    """For each kind, the index of the network's class; 0 is the background."""
    index = {structure.code: i for i, structure in enumerate(classes, start=1)}
    table = np.zeros(len(Kind), np.int64)
    for kind, codes in _TARGETS.items():
        table[kind] = next((index[code] for code in codes if code in index), 0)
    return table
