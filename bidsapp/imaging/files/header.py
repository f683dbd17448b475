"""Where a file's voxels lie in the world, from a header that may contradict itself."""

from dataclasses import dataclass

import nibabel as nb
import numpy as np
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bidsapp.imaging.grids.volume import Array, Grid

# No head scan has a field of view outside this range; NIfTI's units are off by 1000 at least.
FIELD_OF_VIEW_MM = (20.0, 2000.0)
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}


@dataclass(frozen=True)
class Placement:
    affine: Array
    remarks: tuple[str, ...] = ()
    #: False where the header does not say which side is left.
    oriented: bool = True


def _usable(affine: Array) -> bool:
    if not np.isfinite(affine).all():
        return False
    zooms = np.linalg.norm(affine[:3, :3], axis=0)
    return bool(zooms.all() and abs(np.linalg.det(affine[:3, :3] / zooms)) > 0.1)


def _forms(header: nb.Nifti1Header) -> tuple[Array | None, Array | None]:
    try:
        qform = header.get_qform(coded=True)[0]
    except (ValueError, HeaderDataError):
        qform = None
    sform = header.get_sform(coded=True)[0]
    return tuple(f if f is not None and _usable(f) else None for f in (qform, sform))  # type: ignore[return-value]


def _choose(header: nb.Nifti1Header) -> Placement:
    qform, sform = _forms(header)
    if qform is None and sform is None:
        return Placement(header.get_base_affine(), oriented=False)
    if qform is None:
        return Placement(np.asarray(sform), ("The qform is unset; the sform was used.",))
    if sform is None:
        return Placement(qform, ("The sform is unset; the qform was used.",))
    zooms = np.array(header.get_zooms()[:3])
    if np.allclose(qform, sform, rtol=1e-4, atol=0.01 * zooms.min()):
        return Placement(sform)
    if np.allclose(np.linalg.norm(sform[:3, :3], axis=0), zooms, rtol=0.01) or _sheared(
        sform, qform
    ):
        return Placement(sform, ("The qform and the sform disagree; the sform was used.",))
    remark = "The qform and the sform disagree; the qform, which fits the voxel sizes, was used."
    return Placement(qform, (remark,))


def is_sheared(affine: Array) -> bool:
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return not np.allclose(axes.T @ axes, np.eye(3), atol=1e-4)


def without_shear(grid: Grid) -> Grid:
    """As a program reads it that takes the qform, as ITK does."""
    header = nb.Nifti1Header()
    header.set_qform(grid.affine, strip_shears=True)
    return Grid(grid.shape, header.get_qform())


def shear_mm(grid: Grid) -> float:
    """How far a program that drops the shear misplaces the grid's middle."""
    middle = [*np.array(grid.shape) / 2, 1]
    return float(np.linalg.norm((without_shear(grid).affine - grid.affine) @ middle))


def _sheared(sform: Array, qform: Array) -> bool:
    """Whether the sform is the same voxels with a shear, which a qform cannot hold."""
    return is_sheared(sform) and bool(np.isclose(np.linalg.det(sform), np.linalg.det(qform), 0.01))


def place(image: SpatialImage) -> Placement:
    """The image's affine in millimetres, and what had to be repaired to get it."""
    header = image.header
    if not isinstance(header, nb.Nifti1Header):
        return Placement(
            np.asarray(image.affine), oriented=not isinstance(header, nb.AnalyzeHeader)
        )
    placement = _choose(header)
    factor = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7)
    if factor is None:
        return placement
    extent = (Grid(image.shape[:3], placement.affine).zooms * image.shape[:3]).max()
    if FIELD_OF_VIEW_MM[0] <= extent <= FIELD_OF_VIEW_MM[1]:
        factor, remark = 1.0, "The header's unit is not mm, but its sizes are; mm was assumed."
    else:
        remark = (
            f"The header is in {'metres' if factor > 1 else 'microns'}; it was converted to mm."
        )
    affine = np.diag([factor, factor, factor, 1.0]) @ placement.affine
    return Placement(affine, (*placement.remarks, remark), placement.oriented)
