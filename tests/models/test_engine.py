import json
import pickle

import numpy as np
import pytest
import safetensors.torch
import torch

from bidsapp.anatomy.segmentation import label_voxels
from bidsapp.errors import UsageError
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.registration.mni import MNI_GRID
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.labels import STRUCTURES
from bidsapp.models.devices import cpu_has_bfloat16
from bidsapp.models.file import load_model, load_segmenter, save_model
from bidsapp.models.inputs import prepare
from bidsapp.models.posterior import Posterior
from bidsapp.models.tiles import predict
from tests.heads import head, rigid, save

CPU = torch.device("cpu")
BAR = MNI_GRID.crop(np.s_[0:168, 90:114, 80:104])


@pytest.fixture
def adult():
    return load_model(shipped_model("adult"))


def on_bar(model, scale=1.0):
    """A bar from ear to ear of the demo head, which lies close to MNI space, and its voxels."""
    everywhere = np.ones(BAR.shape, bool)
    image = prepare(model.spec, {"T1w": head().like(head().data * scale)}, BAR, everywhere)
    return image, torch.from_numpy(np.argwhere(everywhere))


def run_on_bar(model, scale=1.0):
    image, voxels = on_bar(model, scale)
    return predict(model, image, BAR, voxels, CPU)


def assert_same_labels(a, b, share=0.999):
    assert (a[:, :-1].argmax(1) == b[:, :-1].argmax(1)).float().mean() > share


@pytest.mark.parametrize("scale", [1e-5, 1e4])
def test_the_scale_of_intensities_does_not_matter(adult, scale):
    assert_same_labels(run_on_bar(adult, scale=scale), run_on_bar(adult))


def test_a_missing_contrast_counts_as_zeros(adult):
    image, voxels = on_bar(adult)
    spared = predict(adult, image, BAR, voxels, CPU, mirror=True)
    image[1, 0, 0, 0] = 1e-9
    assert (predict(adult, image, BAR, voxels, CPU, mirror=True) - spared).abs().mean() < 1e-3


def test_a_model_file_round_trips_and_the_shipped_ones_are_small(adult, tmp_path):
    save_model(adult, tmp_path / "copy.safetensors")
    copy = load_model(tmp_path / "copy.safetensors")
    assert copy.spec == adult.spec
    assert torch.equal(run_on_bar(copy), run_on_bar(adult))
    assert adult.spec.classes == STRUCTURES
    assert sum(shipped_model(name).stat().st_size for name in SHIPPED) < 30e6


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


def test_a_pickle_is_refused_unread(tmp_path):
    path = save(pickle.dumps(Trap(tmp_path / "sprung")), tmp_path / "model.pt")
    with pytest.raises(UsageError, match="pickles are never read"):
        load_model(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 4}, "newer anatseg"),
        ({"architecture": "other"}, "unknown architecture"),
        ({"arguments": {"widths": [2**20] * 3}}, "do not fit"),
        ({"arguments": {"encoder_depths": [10**9] * 3}}, "do not fit"),
        ({"voxel_mm": 0.001}, "not an anatseg model"),
    ],
)
def test_wrong_metadata_is_refused(adult, tmp_path, change, cause):
    metadata = {"anatseg": json.dumps(adult.spec.model_dump() | change)}
    content = safetensors.torch.save(safetensors.torch.load_file(shipped_model("adult")), metadata)
    with pytest.raises(UsageError, match=cause):
        load_model(save(content, tmp_path / "model.safetensors"))


def test_other_wrong_model_files_are_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**31)
    cases = {
        tmp_path / "huge": "1024 MiB at most",
        tmp_path / "absent": "cannot be read",
        save(shipped_model("adult").read_bytes()[:-9], tmp_path / "cut"): "not a whole",
        save(safetensors.torch.save({"w": torch.ones(1)}), tmp_path / "foreign"): "not an anatseg",
        shipped_model("stripper"): "not a segmenter",
    }
    for path, cause in cases.items():
        with pytest.raises(UsageError, match=cause):
            load_segmenter(path)


def posterior_of(columns, right):
    """The same probabilities throughout each of a few planes along x, 1 mm apart."""
    codes = [0, *(structure.code for structure in STRUCTURES)]
    rows = torch.tensor([[*(c.get(code, 0.0) for code in codes), right] for c in columns])
    asked = Volume(np.ones((len(columns), 2, 2), bool), np.eye(4))
    return Posterior.from_voxels(STRUCTURES, asked, rows.repeat_interleave(4, dim=0)), asked


def test_the_tissue_is_chosen_before_the_structure():
    columns = [{2: 0.4, 12: 0.35, 13: 0.25}, {0: 0.9, 3: 0.1}, {16: 1.0}]
    result = label_voxels(*posterior_of(columns, right=0.9))
    assert result.tissues.data[:, 0, 0].tolist() == [1, 3, 2]
    assert result.structures.data[:, 0, 0].tolist() == [51, 24, 16]
    assert result.probability("GM").data[:, 0, 0] == pytest.approx([0.6, 0.1, 0], abs=1 / 512)


def test_rounding_the_probabilities_favours_no_tissue():
    columns = [{2: 0.501, 3: 0.499}, {2: 0.499, 3: 0.501}, {24: 0.501, 3: 0.499}]
    result = label_voxels(*posterior_of(columns, right=0.0))
    assert result.structures.data[:, 0, 0].tolist() == [2, 3, 24]
    assert (256 * result.probability("GM").data[:, 0, 0]).tolist() == [127, 128, 127]


def test_a_thick_voxel_averages_all_that_it_covers():
    posterior, _ = posterior_of([{2: 1.0}, {2: 1.0}, {3: 1.0}, {2: 1.0}, {2: 1.0}], right=0.0)
    thick = Volume(np.ones((1, 1, 1), bool), rigid(shift=(2, 0, 0)) @ np.diag([5, 1, 1, 1]))
    assert label_voxels(posterior, thick).probability("GM").data.item() == pytest.approx(
        0.2, abs=0.03
    )


@pytest.mark.parametrize(("flags", "expected"), [("avx2 avx512_bf16", True), ("avx512f", False)])
def test_bfloat16_is_used_only_where_the_processor_names_it(tmp_path, flags, expected):
    assert cpu_has_bfloat16(save(f"flags\t: fpu {flags}\n", tmp_path / "cpuinfo")) is expected
    assert cpu_has_bfloat16(tmp_path / "absent") is False
