"""Meshes, and values at their vertices, as GIFTI with the metadata that Workbench asks for."""

import base64
import copy
import zlib
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

import nibabel as nb
import numpy as np
from isal import isal_zlib
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiLabel, GiftiMetaData
from PIL import ImageColor

from bidsapp.errors import DataError
from bidsapp.files import atomic
from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import UNKNOWN, Label, Side
from bidsapp.outputs import names
from bidsapp.surfaces.mesh import Mesh

_EXTENSIONS = {"pointset": names.MESH, "shape": names.SHAPE, "label": names.LABEL}
_SCANNER = nb.nifti1.xform_codes.code["scanner"]


def _structure(side: Side) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": f"Cortex{side.name}"}


def mesh_gifti(mesh: Mesh, side: Side, geometry: str, layer: str | None = None) -> nb.GiftiImage:
    """`geometry` and `layer` are GIFTI's words, such as Anatomical and Pial."""
    meta = _structure(side) | {"GeometricType": geometry}
    meta |= {"AnatomicalStructureSecondary": layer} if layer else {}
    world = GiftiCoordSystem(_SCANNER, _SCANNER, np.eye(4)) if geometry == "Anatomical" else None
    points = GiftiDataArray(mesh.points, "pointset", "float32", coordsys=world, meta=meta)
    faces = GiftiDataArray(mesh.faces, "triangle", "int32", meta={"TopologicalType": "Closed"})
    return nb.GiftiImage(darrays=[points, faces])


def shape_gifti(values: Array, side: Side, name: str) -> nb.GiftiImage:
    array = GiftiDataArray(values.astype(np.float32), "shape", meta={"Name": name})
    return nb.GiftiImage(meta=GiftiMetaData(_structure(side)), darrays=[array])


def label_gifti(numbers: Array, side: Side, name: str, parcels: Sequence[Label]) -> nb.GiftiImage:
    """`parcels` are an atlas's, with their numbers. A vertex that has none gets 0."""
    array = GiftiDataArray(numbers.clip(0).astype(np.int32), "label", meta={"Name": name})
    image = nb.GiftiImage(meta=GiftiMetaData(_structure(side)), darrays=[array])
    for label in (UNKNOWN, *parcels):
        colour = (round(part / 255, 4) for part in ImageColor.getrgb(label.color))
        entry = GiftiLabel(label.code, *colour, float(label.code > 0))
        entry.label = side.parcel(label).name if label.code else label.name
        image.labeltable.labels.append(entry)
    return image


def extension_of(image: nb.GiftiImage) -> str:
    return _EXTENSIONS[nb.nifti1.intent_codes.label[image.darrays[0].intent]]


class _QuickArray(GiftiDataArray):
    """zlib would take seconds over a scan's meshes, and ISA-L takes a tenth of that."""

    data: Array

    def _to_xml_element(self) -> Element:
        content, self.data = np.ascontiguousarray(self.data), np.empty(0)
        element: Element = super()._to_xml_element()
        element[-1].text = base64.b64encode(isal_zlib.compress(content.tobytes(), 2)).decode()
        return element


def write_gifti(image: nb.GiftiImage, path: Path) -> Path:
    quick = copy.copy(image)
    quick.darrays = [
        _QuickArray(one.data, one.intent, coordsys=one.coordsys, meta=one.meta)
        for one in image.darrays
    ]
    with atomic(path) as partial:
        partial.write_bytes(quick.to_xml())
    return path


def read_shape(path: Path, count: int) -> Array:
    """The values of one of our own files, which has `count` vertices."""
    try:
        values = nb.GiftiImage.from_bytes(path.read_bytes()).darrays[0].data
    except OSError as error:
        raise DataError(f"{path.name}: {error.strerror}") from error
    except (ExpatError, zlib.error, ValueError, LookupError, AttributeError) as error:
        raise DataError(f"{path.name}: not a whole GIFTI file") from error
    if values.shape != (count,) or not np.isfinite(values).all():
        raise DataError(f"{path.name}: it should have a number for each of {count} vertices")
    return np.asarray(values)
