"""Two atlases, added to the demo's finished set."""

import json
import re

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from bidsapp.labels import SIDES
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import read_record
from tests.heads import SPACE, other_flags, rows_of


def table(grown, name):
    return {row.pop("name"): row for row in rows_of(grown.path(f"desc-{name}_morph.tsv"))}


def test_adding_them_computes_no_network_or_surface_and_changes_no_file(grown):
    log = max((grown.output / "logs").glob("anatseg_*.log")).read_text()
    steps = {step.partition("_")[0] for step in re.findall(r": (\S+) took", log)}
    assert steps == {"project", "lay", "assess", "export", "draw", "encode", "publish"}
    before, after = (
        read_record(out, ScanId("colin")) for out in (grown.scratch / "surfaces", grown.output)
    )
    changed = {name for name, _ in before.checksums.items() - after.checksums.items()}
    assert (changed, other_flags(after.flags)) == ({"sub-colin/figures/sub-colin_viewer.js"}, [])
    assert "fsaverage (Lobes, Part) were carried" in after.methods[0]


@pytest.mark.parametrize("space", ["", f"space-{SPACE}_"], ids=["native", "standard"])
def test_all_cortex_and_nothing_else_gets_its_own_sides_parcels(grown, space):
    dseg, structures = (grown.image(f"{space}desc-{n}_dseg").data for n in ("Lobes", "structures"))
    back = np.select([(dseg > 1000) & (dseg < 1004), dseg > 2000], [3, 42], dseg)
    np.testing.assert_array_equal(back, structures)
    listed = rows_of(grown.path(f"{space}desc-Lobes_dseg.tsv"))
    assert [int(row["index"]) for row in listed] == np.unique(dseg)[1:].tolist()


def test_in_the_template_the_parcels_lie_where_fsaverage_has_them(grown):
    dseg = grown.image(f"space-{SPACE}_desc-Lobes_dseg")
    voxels = np.argwhere(dseg.data > 1000)
    x, y, _ = dseg.grid.to_world(voxels).T
    expected = np.where(x < 0, 1001, 2001) + np.digitize(y, [-50, 10])
    assert (dseg.data[tuple(voxels.T)] == expected).mean() > 0.9


@pytest.mark.parametrize("side", SIDES)
def test_the_vertices_the_voxels_and_the_table_agree(grown, side):
    def load(name):
        return nb.load(grown.path(f"hemi-{side.name[0]}_{name}.gii"))

    labels, mm = load("desc-Lobes_dseg.label"), load("thickness.shape").agg_data()
    numbers, dseg, rows = labels.agg_data(), grown.image("desc-Lobes_dseg"), table(grown, "Lobes")
    assert ((numbers > 0) == (mm > 0)).all()
    middle = load("midthickness.surf").agg_data("pointset")[numbers > 0]
    voxels = nb.affines.apply_affine(np.linalg.inv(dseg.affine), middle)
    found = ndimage.map_coordinates(dseg.data, voxels.T, order=0)
    assert (found == side.offset + numbers[numbers > 0])[found > 1000].mean() > 0.99
    named, area = labels.labeltable.get_labels_as_dict(), 0
    for number in (1, 2, 3):
        row = rows[named[number]]
        assert float(row["thickness_mm"]) == pytest.approx(mm[numbers == number].mean(), abs=1e-3)
        assert float(row["volume_mm3"]) == (dseg.data == int(row["index"])).sum()
        area += float(row["area_mm2"])
    assert rows[side.whole] == table(grown, "DKT")[side.whole]
    assert area == pytest.approx(float(rows[side.whole]["area_mm2"]), abs=3)


def test_what_a_partial_atlas_leaves_out_is_unknown(grown):
    part, lobes = (grown.image(f"desc-{name}_dseg").data for name in ("Part", "Lobes"))
    assert (part[lobes == 2001] == 2000).all()
    assert (part[lobes == 1003] > 1000).mean() > 0.97
    names = {row["index"]: row["name"] for row in rows_of(grown.path("desc-Part_dseg.tsv"))}
    assert (names["1000"], names["2035"], "1004" in names) == (
        "ctx-lh-unknown",
        "ctx-rh-insula",
        False,
    )
    said = json.loads(grown.path("desc-Part_dseg.json").read_text())["Atlas"]
    assert (said["Name"], said["File"], len(table(grown, "Part"))) == ("Part", "lh.part.annot", 70)
