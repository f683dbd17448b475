"""What a user is told of a scan's files: the choices and repairs, and the doubts among them."""

from collections.abc import Iterator

from bidsapp.dataset.candidates import DESCRIPTIONS, Candidate, Drawback
from bidsapp.imaging.files.header import is_sheared, shear_mm
from bidsapp.imaging.intensity.conform import ConformedImage
from bidsapp.qc.findings import Note

THICK_MM = 2.0
MAX_SHEAR_MM = 0.5


def image_notes(file: Candidate, conformed: ConformedImage, is_reference: bool) -> Iterator[Note]:
    name, grid = file.path.name, conformed.image.grid
    for drawback, text in DESCRIPTIONS.items():
        if drawback in file.drawbacks:
            yield f"{name} was used, although {text}.", drawback == Drawback.OTHER_KIND
    yield from ((remark, False) for remark in conformed.remarks)
    if (thickest := grid.zooms.max()) >= THICK_MM - 0.01:
        yield f"{name}: voxels of up to {thickest:.1f} mm make thin structures less exact.", False
    if not conformed.oriented:
        yield (
            "The header gives no orientation, so left and right are unknown: "
            "convert the scan again.",
            True,
        )
    if is_reference and is_sheared(grid.affine):
        error = shear_mm(conformed.image.stored_like(conformed.native_affine).grid)
        yield (
            f"{name} is sheared. ITK, ANTs and fMRIPrep drop the shear, and misplace the native "
            f"outputs by about {error:.1f} mm"
            + (": resample the scan before you use them." if error > MAX_SHEAR_MM else "."),
            error > MAX_SHEAR_MM,
        )
