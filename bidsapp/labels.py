"""The one table of tissues and structures: codes, names, colours."""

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

OTHER_CSF, BRAINSTEM = 24, 16
#: The cerebellum, the fourth ventricle and the brainstem.
HINDBRAIN = (7, 8, 15, BRAINSTEM)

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

# What the skull stripper tells apart: enough to align a brain of any contrast.
REGIONS = (
    Structure("White-Matter", 2, "#f5f5f5", "WM"),
    Structure("Grey-Matter", 3, "#cd3e4e", "GM"),
    Structure("Ventricles", 4, "#781286", "CSF"),
    Structure("Cerebellum-Cortex", 8, "#e69422", "GM"),
    Structure("CSF", OTHER_CSF, "#3c3c3c", "CSF"),
)


def labels_of(structures: Iterable[Structure]) -> list[Label]:
    return sorted((label for s in structures for label in s.labels), key=lambda label: label.code)
