"""The three recipes for iSeg, on synthetic pairs that are stored as iSeg stores its own."""

import re

import nibabel as nb
import numpy as np
import pytest

from bidsapp.cli.train import main
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.training.labelled.synthetic import code_table, synthesise_head
from bidsapp.training.recipes.reading import read_recipe
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis.variants import make_infantile
from tests.heads import ROOT, dataset, head, read, rows_of, run, save

pytestmark = pytest.mark.slow
RECIPES = ROOT / "recipes" / "papers"
SIX_MONTHS = Synthesis(infant_share=1.0, infant_months=(5.5, 6.5), cerebrum_share=1.0)
# Five subjects for Hashemi's folds, and Basnet's test subject among them. They share two heads.
SUBJECTS, VOXEL_MM = "12349", 3.0


@pytest.fixture(scope="module")
def iseg(demo, tmp_path_factory):
    """Analyze pairs with a fourth axis, whose headers tell no more than the voxels' size."""
    folder, rng = tmp_path_factory.mktemp("iseg"), np.random.default_rng(0)
    labels = resample_labels(demo.image("desc-structures_dseg"), head(2.0).grid)
    anatomy = make_infantile(save(labels, folder / "map.nii"), rng)
    table = code_table(read_recipe(RECIPES / "basnet-iseg.toml")[0].labels)
    heads = [synthesise_head(rng, anatomy, SIX_MONTHS, table) for _ in range(2)]
    lines = ["subject\tT1w\tT2w\tlabels"]
    for number, subject in enumerate(SUBJECTS):
        one = heads[number % 2]
        grid = one.mask.grid.at_resolution(VOXEL_MM)
        codes = resample_labels(one.mask.like(one.codes), grid).data.astype(np.uint8)
        files = {
            contrast[:2]: (100 * resample(image, grid).data * (codes > 0)).astype(np.int16)
            for contrast, image in one.images.items()
        } | {"label": codes}
        for name, data in files.items():
            image = nb.AnalyzeImage(data[::-1, :, :, None], np.diag([-1, 1, 1, 1 / 3]) * VOXEL_MM)
            save(image, folder / f"subject-{subject}-{name}.hdr")
        lines.append("\t".join([subject, *(f"subject-{subject}-{name}.hdr" for name in files)]))
    save("\n".join(lines), folder / "iseg.tsv")
    return folder


def shortened(paper):
    """The paper's own network, loss, optimiser, split and fusion, on fewer and smaller windows."""
    text = (RECIPES / f"{paper}-iseg.toml").read_text()
    for pattern, line in (
        (r"^steps = .*", "steps = 12"),
        (r"^patches = .*", "patches = [[2, 32]]"),
        (r"^\[inference\]\noverlap = .*", "[inference]\noverlap = 0"),
    ):
        text, count = re.subn(pattern, line, text, flags=re.MULTILINE)
        assert count == 1
    return text


@pytest.mark.parametrize(("paper", "tested"), [("basnet", 1), ("bernal", 5), ("hashemi", 5)])
def test_a_recipe_trains_and_its_model_gives_the_app_the_labels_of_its_test(iseg, paper, tested):
    output, recipe = iseg / paper, save(shortened(paper), iseg / f"{paper}.toml")
    assert (
        main([*map(str, (recipe, output, "--cache-dir", iseg / "cache", "--device", "cpu"))]) == 0
    )
    scores = rows_of(output / "scores.tsv")
    assert [row["label"] for row in scores] == ["CSF", "GM", "WM"] * tested
    (fold,) = (
        split.parent
        for split in output.rglob("split.tsv")
        if any((row["subject"], row["role"]) == ("sub-9", "test") for row in rows_of(split))
    )

    files = {"participants.tsv": "participant_id\tage\nsub-9\t0.5\n"}
    for contrast in ("T1w", "T2w"):
        image = nb.load(iseg / f"subject-9-{contrast[:2]}.hdr")
        files[f"sub-9_{contrast}.nii"] = Volume(np.asarray(image.dataobj)[..., 0], image.affine)
    options = ["--output-spaces", "anat", "--model", fold / f"{paper}.safetensors"]
    process = run(dataset(output / "bids", files), output / "out", "participant", *options)
    assert process.returncode == 0, process.stderr
    found = read(output / f"out/sub-9/anat/sub-9_desc-{paper}_dseg.nii.gz").data
    assert len(codes := {*np.unique(found)} - {0}) > 1
    assert codes <= {10, 150, 250}
    np.testing.assert_array_equal(found, read(output / "predictions/sub-9_dseg.nii.gz").data)
