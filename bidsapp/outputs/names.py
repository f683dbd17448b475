"""The one place that spells output names."""

import re
from dataclasses import dataclass
from pathlib import Path

from bidsapp.labels import Side

IMAGE = ".nii.gz"
MESH, SHAPE, LABEL = ".surf.gii", ".shape.gii", ".label.gii"


@dataclass(frozen=True, order=True)
class ScanId:
    """One set of outputs: a subject, or one of a subject's sessions."""

    subject: str
    session: str = ""

    @property
    def parts(self) -> tuple[str, ...]:
        return (f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else []))

    def __str__(self) -> str:
        return "_".join(self.parts)

    @classmethod
    def parse(cls, prefix: str) -> "ScanId":
        subject, _, session = prefix.removeprefix("sub-").partition("_ses-")
        return cls(subject, session)

    @classmethod
    def of_file(cls, name: str) -> "ScanId":
        """From the name of a result."""
        return cls.parse("_".join(name.split("_")[: 2 if "_ses-" in name else 1]))

    def anat(self, ending: str) -> Path:
        """A result, relative to the output folder."""
        return Path(*self.parts, "anat", f"{self}_{ending}")

    def average_thickness(self, side: Side) -> Path:
        """On fsaverage at 10k, which a set with surfaces has if it has any thickness."""
        return self.anat(of_hemisphere(side, average_thickness("10k")) + SHAPE)

    def figure(self, ending: str) -> Path:
        return Path(self.parts[0], "figures", f"{self}_{ending}")

    @property
    def report(self) -> Path:
        return Path(f"{self.parts[0]}.html")

    @property
    def record(self) -> Path:
        """What the report is made from, and which files belong to the set."""
        return self.figure(RECORD)

    @property
    def failure(self) -> Path:
        return Path("logs", FAILURES, f"{self}.json")


RECORD = "record.json"
FAILURES = "failures"
QC = "qc.json"
VOLUMES = "volumes.tsv"
MASK = "desc-brain_mask"
LESIONS = "desc-lesion_mask"
TISSUES, MODULATED = "dseg", "label-GM_desc-modulated_probseg"
PARCELS, THICKNESS, MORPHOMETRY = "desc-DKT_dseg", "desc-cortex_thickness", "desc-DKT_morph"
REGISTERED, CORTEX_MASK = "space-fsaverage_desc-reg_sphere", "desc-cortex_mask"
THUMBNAIL, VIEWER = "desc-thumbnail.jpg", "viewer.js"
GROUP_VOLUMES, GROUP_QC, GROUP_REPORT = "group_volumes.tsv", "group_qc.tsv", "group.html"
CORTEX = "cortex"
RATINGS, EDITED = "ratings.tsv", "edited"
#: What all pages of a folder share: the list of its scans, and the page that keeps ratings.
REVIEW_LIST, REVIEW_STORE = "logs/review.js", "logs/review.html"
#: Of `anatseg-files`: its dataset of copies, its record of their origins, and that as a table.
STAGED, SOURCES, FILES = "sourcedata/scans", "sourcedata/files.json", "files.tsv"
NOT_BIDS = (
    *("*.html", "logs", "figures", "*_xfm.*", f"*_{VOLUMES}", f"*_{QC}", "group_*"),
    *(f"*_{THICKNESS}.*", RATINGS, EDITED),
    *(f"*_hemi-*_{name}.*" for name in ("white", "pial", "midthickness", "inflated", "sphere")),
    *(f"*_hemi-*_{name}.*" for name in ("thickness", "sulc", "curv", CORTEX_MASK)),
)


def group_table(name: str) -> str:
    return f"group_{name}.tsv"


def edited(file: str, number: int) -> Path:
    """Where a file goes that the user has changed for the first, second or a later time."""
    scan = f"{ScanId.of_file(file)}_"
    return Path(EDITED, file if number == 1 else f"{scan}edit-{number}_{file.removeprefix(scan)}")


def normalisation_figure(space: str) -> str:
    return "space" + "".join(filter(str.isalnum, space))


def atlas_overlay(name: str) -> str:
    return f"atlas{name}"


def of_hemisphere(side: Side, ending: str) -> str:
    return f"hemi-{side.name[0]}_{ending}"


def average_thickness(density: str) -> str:
    return f"space-fsaverage_den-{density}_thickness"


def preproc(contrast: str) -> str:
    return f"desc-preproc_{contrast}"


def structures(custom_model: str | None) -> str:
    return f"desc-{custom_model or 'structures'}_dseg"


def morphometry(atlas: str) -> str:
    return f"desc-{atlas}_morph"


def atlas(name: str) -> str:
    """Names its table at the group level."""
    return f"{CORTEX}_{name}"


def probseg(tissue: str) -> str:
    return f"label-{tissue}_probseg"


def transform(source: str, target: str, extension: str) -> str:
    return f"from-{source}_to-{target}_mode-image_xfm{extension}"


def to_reference(file: Path, contrast: str, reference: str) -> str:
    """A session's file's transform to its subject's reference, with the entities sMRIPrep keeps."""
    kept = "".join(re.findall(r"(?<=_)(?:acq|ce|rec|run)-[^_.]+_", file.name))
    return kept + transform("orig" if contrast == reference else contrast, reference, ".txt")
