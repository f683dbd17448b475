"""The step that docs/architecture.md adds, from outside the package, is found everywhere."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.heads import ROOT, SPACE, dataset, head, read, rows_of, save

pytestmark = pytest.mark.slow

# What the page says to do in the package's files, and a second step that writes a file itself.
WIRING = """
from pathlib import Path

from bidsapp.dataset.scans import Scan
from bidsapp.files import write_text
from bidsapp.interfaces.step import Step
from bidsapp.options import Option, Options
from bidsapp.workflows.pipeline import Pipeline
from bidsapp.workflows.stages import STAGES

class Noted(StepResult):
    pass

def note(scan: Scan, outlined: Outlined, folder: Path) -> Noted:
    return Noted(files=(write_text(folder / f"{scan.id}_notes.txt", [*outlined.rows][0]),))

Options.OPTION
STAGES.append(lambda context: Pipeline("more_wf", [Step(outline), Step(note)], context))
"""
USER = """
import json, ventricles, bidsapp, nibabel, numpy
from bidsapp.cli.main import main

def seen(outputs):
    image = outputs.ventricles
    voxels = numpy.asarray((nibabel.load(image) if isinstance(image, str) else image).dataobj)
    return int(voxels.sum()), outputs.ventricle_sizes, outputs.measures["ventricle_share"]

if __name__ == "__main__":
    options = ["--margin-mm", "3", "--ignore", "cortex", "--nprocs", "1"]
    assert main(["bids", "out", "participant", *options]) == main(["bids", "out", "group"]) == 0
    scan, given = "bids/sub-1/anat/sub-1_T1w.nii", {"margin_mm": 3.0, "cortex": False}
    workflow = bidsapp.init_anat_wf(**given)
    workflow.base_dir, workflow.inputs.inputnode.t1w = "work", [scan]
    fields = workflow.outputs.outputnode.copyable_trait_names()
    assert {"ventricles", "ventricle_sizes"} <= set(fields)
    (nested,) = (node.result.outputs for node in workflow.run() if node.name == "deliver")
    found = {
        "segment": seen(bidsapp.segment(scan, **given)),
        "SegmentImage": seen(bidsapp.SegmentImage(t1w=scan, **given).run().outputs),
        "init_anat_wf": seen(nested),
    }
    open("found.json", "w").write(json.dumps(found))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, page = tmp_path_factory.mktemp("extended"), (ROOT / "docs/architecture.md").read_text()
    step, option = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    save(step + WIRING.replace("OPTION", option), folder / "ventricles.py")
    dataset(folder / "bids", {"sub-1_T1w.nii": head(3.0)})
    user = subprocess.run(
        [sys.executable, save(USER, folder / "user.py")], cwd=folder, capture_output=True, text=True
    )
    assert user.returncode == 0, user.stderr
    return folder


def anat(folder, ending):
    return folder / f"out/sub-1/anat/sub-1_{ending}"


@pytest.fixture(scope="module")
def voxels(folder):
    return int(read(anat(folder, "desc-ventricles_mask.nii.gz")).data.sum())


def test_the_option_shapes_the_image_which_is_written_in_every_space(folder, voxels):
    for space in ("", f"space-{SPACE}_"):
        codes = read(anat(folder, f"{space}desc-structures_dseg.nii.gz")).data
        mask = read(anat(folder, f"{space}desc-ventricles_mask.nii.gz")).data
        inside = np.isin(codes, (4, 43))
        assert mask[inside].mean() > 0.95
        assert 1.5 < mask.sum() / inside.sum() < 4
    assert anat(folder, "notes.txt").read_text() == "Lateral"
    record = json.loads((folder / "out/sub-1/figures/sub-1_record.json").read_text())
    assert record["basis"]["the option margin_mm"] == "3.0"


def test_the_table_and_the_measure_reach_the_report_and_the_group_level(folder, voxels):
    (own,), out = rows_of(anat(folder, "desc-ventricles_sizes.tsv")), folder / "out"
    (sizes,), (qc,) = rows_of(out / "group_ventricles.tsv"), rows_of(out / "group_qc.tsv")
    assert (
        float(own["volume_mm3"]) == float(sizes["Lateral_volume_mm3"]) == pytest.approx(27 * voxels)
    )
    share = voxels / read(anat(folder, "desc-brain_mask.nii.gz")).data.sum()
    assert float(qc["ventricle_share"]) == pytest.approx(share, abs=1e-5)
    dictionary = json.loads((out / "group_ventricles.json").read_text())
    assert dictionary["Lateral_volume_mm3"]["Units"] == "mm^3"
    for name in ("group_qc.json", "sub-1.html"):
        assert "Share of the brain mask that they fill" in (out / name).read_text()


@pytest.mark.parametrize("api", ["segment", "SegmentImage", "init_anat_wf"])
def test_each_api_takes_the_option_and_gives_the_commands_outputs(folder, voxels, api):
    count, table, share = json.loads((folder / "found.json").read_text())[api]
    assert (count, table) == (voxels, {"Lateral": {"volume_mm3": pytest.approx(27 * voxels)}})
    assert share == json.loads(anat(folder, "qc.json").read_text())["ventricle_share"]
