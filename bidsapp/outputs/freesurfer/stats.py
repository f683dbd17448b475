"""The tables of the folder `stats`. A number that anatseg's own tables have is the same in both."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from bidsapp import __version__
from bidsapp.imaging.grids.volume import Array, Volume
from bidsapp.labels import SIDES, STRUCTURES, labels_of
from bidsapp.outputs.freesurfer.volumes import ASEG, WHITE
from bidsapp.surfaces.hemisphere import Meshes
from bidsapp.surfaces.projection import Carried

Volumes = Mapping[str, float | None]
# Parsers match these words. Each column has its header, its name, its unit and its format.
Column = tuple[str, str, str, str]
_INTENSITIES = ("Mean", "StdDev", "Min", "Max", "Range")
_ASEG: Sequence[Column] = (
    ("Index", "Index", "NA", "3d"),
    ("SegId", "Segmentation Id", "NA", "3d"),
    ("NVoxels", "Number of Voxels", "unitless", "8d"),
    ("Volume_mm3", "Volume", "mm^3", "10.1f"),
    ("StructName", "Structure Name", "NA", "32s"),
    *((f"norm{name}", f"Intensity norm{name}", "MR", "9.4f") for name in _INTENSITIES),
)
_PARCELS: Sequence[Column] = (
    ("StructName", "Structure Name", "NA", "40s"),
    ("NumVert", "Number of Vertices", "unitless", "6d"),
    ("SurfArea", "Surface Area", "mm^2", "6.0f"),
    ("GrayVol", "Gray Matter Volume", "mm^3", "6.0f"),
    ("ThickAvg", "Average Thickness", "mm", "6.3f"),
    ("ThickStd", "Thickness StdDev", "mm", "5.3f"),
    ("MeanCurv", "Integrated Rectified Mean Curvature", "mm^-1", "8.3f"),
    ("GausCurv", "Integrated Rectified Gaussian Curvature", "mm^-2", "8.3f"),
    ("FoldInd", "Folding Index", "unitless", "7.0f"),
    ("CurvInd", "Intrinsic Curvature Index", "unitless", "6.1f"),
)
_DEEP_GREY = (10, 11, 12, 13, 17, 18, 26, 28)
_CEREBRUM = (2, 3, *_DEEP_GREY)
#: FreeSurfer's sums, with their structures. All leave the brainstem out.
_SUMS = {
    "BrainSeg": ("Brain Segmentation Volume", (*_CEREBRUM, 7, 8, 4, 14, 15)),
    "BrainSegNotVent": ("Brain Segmentation Volume Without Ventricles", (*_CEREBRUM, 7, 8)),
    "Cortex": ("Total cortical gray matter volume", (3,)),
    "CerebralWhiteMatter": ("Total cerebral white matter volume", (2,)),
    "SubCortGray": ("Subcortical gray matter volume", _DEEP_GREY),
    "TotalGray": ("Total gray matter volume", (3, 8, *_DEEP_GREY)),
    "SupraTentorial": ("Supratentorial volume", (*_CEREBRUM, 4, 14)),
    "SupraTentorialNotVent": ("Supratentorial volume", _CEREBRUM),
}


def _measure(
    key: str, name: str, meaning: str, value: float | None, unit: str = "mm^3"
) -> list[str]:
    """No line for what was not measured."""
    return [] if value is None else [f"Measure {key}, {name}, {meaning}, {value:.8g}, {unit}"]


def _of_the_brain(volumes: Volumes) -> Iterator[str]:
    for key, (meaning, codes) in _SUMS.items():
        name = key.replace("NotVent", "VolNotVent") if "NotVent" in key else f"{key}Vol"
        labels = labels_of(structure for structure in STRUCTURES if structure.code in codes)
        yield from _measure(key, name, meaning, sum(volumes.get(a.name) or 0 for a in labels))
    estimated = "EstimatedTotalIntraCranialVol", "eTIV", "Estimated Total Intracranial Volume"
    yield from _measure(*estimated, volumes.get("intracranial"))


def _of_the_sides(volumes: Volumes) -> Iterator[str]:
    for key, structure, words in (
        ("Cortex", "Cerebral-Cortex", "cortical gray matter"),
        ("CerebralWhiteMatter", "Cerebral-White-Matter", "cerebral white matter"),
    ):
        for side in SIDES:
            name, meaning = side.short + key, f"{side.name} hemisphere {words} volume"
            yield from _measure(
                name, f"{name}Vol", meaning, volumes.get(f"{side.name}-{structure}")
            )


def _described(columns: Sequence[Column]) -> list[str]:
    return [
        f"TableCol {number:2} {key} {value}"
        for number, column in enumerate(columns, 1)
        for key, value in zip(("ColHeader", "FieldName", "Units"), column, strict=False)
    ]


def _text(
    title: str, comments: Iterable[str], columns: Sequence[Column], rows: Iterable[Sequence[object]]
) -> str:
    head = [title, "", "generating_program anatseg", f"cvs_version anatseg {__version__}"]
    head += [*comments, f"ColHeaders {' '.join(column[0] for column in columns)}"]
    body = (" ".join(map(format, row, (column[-1] for column in columns))) for row in rows)
    return "\n".join([*(f"# {line}" for line in head), *body, ""])


def _intensities(values: Array) -> list[float]:
    if len(values) < 2:
        return [math.nan] * len(_INTENSITIES)
    return [values.mean(), values.std(ddof=1), values.min(), values.max(), np.ptp(values)]


def aseg_stats(subject: str, aseg: Volume, brain: Volume, volumes: Volumes) -> str:
    """The voxels and the intensities are those of the two images."""
    left_out = (*WHITE.values(), *(side.cortex for side in SIDES))
    labels = [a for a in ASEG if a.code not in left_out and volumes.get(a.name) is not None]
    listed = np.isin(aseg.data, [label.code for label in labels])
    codes, shades = aseg.data[listed], brain.data[listed]
    rows = []
    for index, label in enumerate(labels, 1):
        values, mm3 = shades[codes == label.code], volumes[label.name]
        rows.append([index, label.code, len(values), mm3, label.name, *_intensities(values)])
    comments = [
        *("anatomy_type volume", f"subjectname {subject}"),
        *(*_of_the_brain(volumes), *_of_the_sides(volumes)),
        *("SegVolFile mri/aseg.mgz", "InVolFile mri/brainmask.mgz", "VoxelVolume_mm3 1"),
        *(*_described(_ASEG), f"NRows {len(rows)}", f"NTableCols {len(_ASEG)}"),
    ]
    return _text("Title Segmentation Statistics", comments, _ASEG, rows)


def parcel_stats(
    subject: str, name: str, atlas: Carried, one: Meshes, folding: Array, volumes: Volumes
) -> str:
    """`folding` is that of `bidsapp.surfaces.folding`. A thickness that is n/a reads nan."""
    numbers, table, rows = atlas.numbers[one.side], atlas.rows, []
    for parcel in atlas.parcels[one.side]:
        row, inside = table[one.side.parcel(parcel).name], numbers == parcel.code
        thickness, mm = one.thickness_mm[inside], row["thickness_mm"]
        spread = [math.nan] * 2 if mm is None else [mm, thickness[thickness > 0].std()]
        area, *curvatures, folds, caps = folding[:, inside].sum(axis=1)
        sizes = parcel.name, len(thickness), row["area_mm2"], row["volume_mm3"]
        rows.append([*sizes, *spread, *np.divide(curvatures, area or math.nan), folds, caps])
    whole, hemi = table[one.side.whole], one.side.short
    comments = [
        *("anatomy_type surface", f"subjectname {subject}", f"hemi {hemi}"),
        f"AnnotationFile ../label/{hemi}.{name}.annot",
        *_measure("Cortex", "NumVert", "Number of Vertices", (numbers >= 0).sum(), "unitless"),
        *_measure("Cortex", "WhiteSurfArea", "White Surface Total Area", whole["area_mm2"], "mm^2"),
        *_measure("Cortex", "MeanThickness", "Mean Thickness", whole["thickness_mm"], "mm"),
        *_of_the_brain(volumes),
        *(f"NTableCols {len(_PARCELS)}", *_described(_PARCELS)),
    ]
    title = "Table of FreeSurfer cortical parcellation anatomical statistics"
    return _text(title, comments, _PARCELS, rows)
