"""The parcels and the thickness of the demo head."""

import csv

import nibabel as nb
import numpy as np
import pytest
from PIL import Image, ImageColor
from scipy import ndimage

from bidsapp.labels import PARCELS
from tests.heads import SPACE

REGIONS = [2, 3, *range(5, 32), 34, 35]
CODES = [side + region for side in (1000, 2000) for region in REGIONS]
# Places that any atlas gives in MNI coordinates, in which the demo head is stored.
LANDMARKS = {
    (-38, 6, 0): 1035,
    (38, 6, 0): 2035,
    (-6, 40, 42): 1028,
    (6, -58, 46): 2025,
    (-36, -48, -20): 1007,
    (60, -30, -8): 2015,
    (-30, -92, 4): 1011,
    (-56, 0, 34): 1024,
}


@pytest.fixture(scope="module")
def rows(demo):
    lines = demo.path("desc-DKT_morph.tsv").read_text().splitlines()
    assert lines[0] == "index\tname\tvolume_mm3\tthickness_mm\tarea_mm2"
    table = csv.reader(lines[1:], delimiter="\t")
    return {int(code): (name, *map(float, values)) for code, name, *values in table}


@pytest.mark.parametrize("space", ["", f"space-{SPACE}_"])
def test_parcels_fill_their_own_sides_cortex_in_one_piece_each(demo, space):
    dseg, structures, thickness = (
        demo.image(f"{space}desc-{name}").data
        for name in ("DKT_dseg", "structures_dseg", "cortex_thickness")
    )
    merged = np.select([dseg >= 2000, dseg >= 1000], [42, 3], dseg)
    np.testing.assert_array_equal(merged, structures)
    np.testing.assert_array_equal(thickness > 0, np.isin(structures, (3, 42)))
    listed = demo.path(f"{space}desc-DKT_dseg.tsv").read_text().splitlines()[1:]
    assert [int(line.split()[0]) for line in listed] == np.unique(dseg)[1:].tolist()
    boxes = ndimage.find_objects(dseg)
    for code in CODES:
        sizes = np.bincount(ndimage.label(dseg[boxes[code - 1]] == code)[0].ravel())[1:]
        assert sizes.max() > 0.98 * sizes.sum(), code


def test_parcels_are_where_an_atlas_has_them(demo):
    dseg = demo.image("desc-DKT_dseg")
    voxels = nb.affines.apply_affine(np.linalg.inv(dseg.affine), list(LANDMARKS)).astype(int)
    around = (dseg.data[tuple(slice(at - 4, at + 5) for at in voxel)] for voxel in voxels)
    assert [np.bincount(box[box > 999]).argmax() for box in around] == list(LANDMARKS.values())


def test_the_table_counts_the_dseg_and_sums_to_the_hemispheres(demo, rows):
    assert list(rows) == [*CODES, 3, 42]
    assert [rows[code][0] for code in (2035, 3)] == ["ctx-rh-insula", "Left-Cortex"]
    counts = np.bincount(demo.image("desc-DKT_dseg").data.ravel())
    assert [rows[code][1] for code in CODES] == counts[CODES].tolist()
    for whole, codes in ((3, CODES[:31]), (42, CODES[31:])):
        volumes, thickness, areas = np.array([rows[code][1:] for code in codes]).T
        expected = volumes.sum(), np.average(thickness, weights=areas), areas.sum()
        assert rows[whole][1:] == pytest.approx(expected, rel=0.015)


def test_thickness_is_a_healthy_adults_in_the_table_and_in_the_image(demo, rows):
    dseg, image = demo.image("desc-DKT_dseg").data, demo.image("desc-cortex_thickness").data
    for side in (1000, 2000):
        pericalcarine, postcentral, temporal, insula = (rows[side + n][2] for n in (21, 22, 15, 35))
        assert 1.4 < pericalcarine < postcentral < temporal < insula < 4
    means = ndimage.mean(image[dseg > 999], dseg[dseg > 999], CODES)
    assert np.corrcoef(means, [rows[code][2] for code in CODES])[0, 1] > 0.95


def test_the_rendered_cortex_faces_the_right_way(demo):
    picture = np.array(Image.open(demo.output / "sub-colin/figures/sub-colin_desc-cortex.jpg"))
    hues = picture / np.linalg.norm(picture, axis=2, keepdims=True).clip(60)

    def pixels(name):
        """For the left and the right side, from the side and from the middle."""
        colour = np.array(ImageColor.getrgb(next(p.color for p in PARCELS if p.name == name)))
        shown = hues @ (colour / np.linalg.norm(colour)) > 0.9995
        return [np.argwhere(view) for half in np.hsplit(shown, 2) for view in np.vsplit(half, 2)]

    left, left_middle, right, right_middle = pixels("supramarginal")
    assert min(len(left), len(right)) > 10 * max(len(left_middle), len(right_middle), 50)
    _, left_middle, _, right_middle = pixels("cuneus")
    assert np.median(left_middle[:, 1]) < 150 < 340 < np.median(right_middle[:, 1])
