"""The one table of tissues and structures: codes, names, colours."""

import colorsys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Tissue = Literal["GM", "WM", "CSF"]


@dataclass(frozen=True)
class Label:
    """A value in a dseg file."""

    code: int
    name: str
    color: str


@dataclass(frozen=True)
class Structure:
    """A class of a network. One that has a `right_code` is split into two labels by side."""

    name: str
    code: int
    color: str
    tissue: Tissue | None = None
    right_code: int | None = None

    @property
    def labels(self) -> tuple[Label, ...]:
        if self.right_code is None:
            return (Label(self.code, self.name, self.color),)
        return (
            Label(self.code, f"Left-{self.name}", self.color),
            Label(self.right_code, f"Right-{self.name}", self.color),
        )

    @property
    def codes(self) -> tuple[int, ...]:
        return tuple(label.code for label in self.labels)


# The order of BIDS, which fMRIPrep takes on trust.
TISSUES: dict[Tissue, Label] = {
    "GM": Label(1, "GM", "#e4572e"),
    "WM": Label(2, "WM", "#2e86de"),
    "CSF": Label(3, "CSF", "#f3c623"),
}

#: The two kinds of lesion that a segmenter finds, and their rows in the table of volumes.
FOUND_LESIONS = (Label(1, "White-matter lesion", "#ffd60a"), Label(2, "Other lesion", "#ff2dd4"))
SUPPLIED_LESION = Label(1, "Supplied lesion", "#ffd60a")
CORRECTION = Label(1, "Corrected", "#ffd60a")
#: The places that the general signs flag.
DOUBTS = (
    Label(1, "Missing brain", "#ffd60a"),
    Label(2, "Jump between slices", "#35a7ff"),
    Label(3, "Unlike its labels", "#ff2dd4"),
)
#: Where a hemisphere has no parcel: on its medial wall, or in cortex that an atlas leaves out.
UNKNOWN = Label(0, "unknown", "#190519")
GOLDEN_RATIO = 0.618034
LESION_ROWS = ("WM-hypointensities", "Other-lesions")

OTHER_CSF, BRAINSTEM = 24, 16
#: The cerebellum, the fourth ventricle and the brainstem.
HINDBRAIN = (7, 8, 15, BRAINSTEM)
#: As in FreeSurfer, the white surface holds the white matter, the lateral ventricle, the deep grey
#: matter and the ventral diencephalon, but no hippocampus, amygdala or third ventricle.
FILLED_CODES = (2, 4, 10, 11, 12, 13, 26, 28)

# Codes, names and colours are FreeSurfer's, so that its viewers and tables apply.
STRUCTURES = (
    Structure("Cerebral-White-Matter", 2, "#f5f5f5", "WM", 41),
    Structure("Cerebral-Cortex", 3, "#cd3e4e", "GM", 42),
    Structure("Lateral-Ventricle", 4, "#781286", "CSF", 43),
    Structure("Cerebellum-White-Matter", 7, "#dcf8a4", "WM", 46),
    Structure("Cerebellum-Cortex", 8, "#e69422", "GM", 47),
    Structure("Thalamus", 10, "#00760e", "GM", 49),
    Structure("Caudate", 11, "#7abadc", "GM", 50),
    Structure("Putamen", 12, "#ec0db0", "GM", 51),
    Structure("Pallidum", 13, "#0c30ff", "GM", 52),
    Structure("3rd-Ventricle", 14, "#ccb68e", "CSF"),
    Structure("4th-Ventricle", 15, "#2acca4", "CSF"),
    Structure("Brain-Stem", BRAINSTEM, "#779fb0", "WM"),
    Structure("Hippocampus", 17, "#dcd814", "GM", 53),
    Structure("Amygdala", 18, "#67ffff", "GM", 54),
    Structure("Other-CSF", OTHER_CSF, "#3c3c3c", "CSF"),
    Structure("Accumbens-area", 26, "#ffa500", "GM", 58),
    Structure("VentralDC", 28, "#a52a2a", "WM", 60),
)

_TISSUE_OF = {code: TISSUES[s.tissue].code for s in STRUCTURES if s.tissue for code in s.codes}
#: At each structure's code, its tissue's.
TISSUE_CODES = bytes(_TISSUE_OF.get(code, 0) for code in range(max(_TISSUE_OF) + 1))

# What the skull stripper tells apart: enough to align a brain of any contrast.
REGIONS = (
    Structure("White-Matter", 2, "#f5f5f5", "WM"),
    Structure("Grey-Matter", 3, "#cd3e4e", "GM"),
    Structure("Ventricles", 4, "#781286", "CSF"),
    Structure("Cerebellum-Cortex", 8, "#e69422", "GM"),
    Structure("CSF", OTHER_CSF, "#3c3c3c", "CSF"),
)

# The left cortex in the DKT protocol (Klein and Tourville 2012), as FreeSurfer codes it.
PARCELS = (
    Structure("caudalanteriorcingulate", 1002, "#7d64a0", "GM"),
    Structure("caudalmiddlefrontal", 1003, "#641900", "GM"),
    Structure("cuneus", 1005, "#dc1464", "GM"),
    Structure("entorhinal", 1006, "#dc140a", "GM"),
    Structure("fusiform", 1007, "#b4dc8c", "GM"),
    Structure("inferiorparietal", 1008, "#dc3cdc", "GM"),
    Structure("inferiortemporal", 1009, "#b42878", "GM"),
    Structure("isthmuscingulate", 1010, "#8c148c", "GM"),
    Structure("lateraloccipital", 1011, "#141e8c", "GM"),
    Structure("lateralorbitofrontal", 1012, "#234b32", "GM"),
    Structure("lingual", 1013, "#e18c8c", "GM"),
    Structure("medialorbitofrontal", 1014, "#c8234b", "GM"),
    Structure("middletemporal", 1015, "#a06432", "GM"),
    Structure("parahippocampal", 1016, "#14dc3c", "GM"),
    Structure("paracentral", 1017, "#3cdc3c", "GM"),
    Structure("parsopercularis", 1018, "#dcb48c", "GM"),
    Structure("parsorbitalis", 1019, "#146432", "GM"),
    Structure("parstriangularis", 1020, "#dc3c14", "GM"),
    Structure("pericalcarine", 1021, "#78643c", "GM"),
    Structure("postcentral", 1022, "#dc1414", "GM"),
    Structure("posteriorcingulate", 1023, "#dcb4dc", "GM"),
    Structure("precentral", 1024, "#3c14dc", "GM"),
    Structure("precuneus", 1025, "#a08cb4", "GM"),
    Structure("rostralanteriorcingulate", 1026, "#50148c", "GM"),
    Structure("rostralmiddlefrontal", 1027, "#4b327d", "GM"),
    Structure("superiorfrontal", 1028, "#14dca0", "GM"),
    Structure("superiorparietal", 1029, "#14b48c", "GM"),
    Structure("superiortemporal", 1030, "#8cdcdc", "GM"),
    Structure("supramarginal", 1031, "#50a014", "GM"),
    Structure("transversetemporal", 1034, "#9696c8", "GM"),
    Structure("insula", 1035, "#ffc020", "GM"),
)
DKT = tuple(Label(parcel.code - 1000, parcel.name, parcel.color) for parcel in PARCELS)


@dataclass(frozen=True)
class Side:
    name: Literal["Left", "Right"]
    #: As FreeSurfer shortens it.
    short: Literal["lh", "rh"]
    #: The code of its cortex among the structures.
    cortex: int

    @property
    def is_right(self) -> bool:
        return self.name == "Right"

    @property
    def offset(self) -> int:
        """A parcel's code in a dseg is this plus its number in its atlas."""
        return 2000 if self.is_right else 1000

    def parcel(self, numbered: Label) -> Label:
        """From an atlas's label to a dseg's."""
        name = f"ctx-{self.short}-{numbered.name}"
        return Label(self.offset + numbered.code, name, numbered.color)

    @property
    def parcels(self) -> list[Label]:
        """In the order of `PARCELS`."""
        return [self.parcel(one) for one in DKT]

    @property
    def whole(self) -> str:
        """The name of its whole cortex in the table of parcels."""
        return f"{self.name}-Cortex"


SIDES = (Side("Left", "lh", 3), Side("Right", "rh", 42))
PARCEL_LABELS = tuple(label for side in SIDES for label in side.parcels)


def labels_of(structures: Iterable[Structure]) -> list[Label]:
    return sorted((label for s in structures for label in s.labels), key=lambda label: label.code)


def distinct_color(index: int) -> str:
    """For a label that has none. Neighbouring indices differ clearly."""
    shades = colorsys.hsv_to_rgb(index * GOLDEN_RATIO % 1, 0.8, 0.95)
    return "#" + bytes(round(255 * shade) for shade in shades).hex()
