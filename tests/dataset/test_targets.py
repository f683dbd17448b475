import numpy as np
import pytest
import torch

from bidsapp.anatomy.landmarks import CHANNELS, CORTEX
from bidsapp.dataset.target_files import SHIPPED_TARGETS, load_target, origin_of, read_target
from bidsapp.dataset.targets import describe_template
from bidsapp.installed import BUILT_IN_SPACE, built_in_template
from bidsapp.labels import OTHER_CSF, PARCELS, STRUCTURES
from bidsapp.models.devices import Device
from tests.heads import DEMO_HEAD


def test_every_structure_and_parcel_has_one_channel():
    codes = {one.code for one in (*STRUCTURES, *PARCELS)} - {OTHER_CSF, CORTEX}
    assert sorted(code for codes in CHANNELS for code in codes) == sorted(codes)


def test_the_shipped_labels_are_of_the_shipped_models_and_of_no_other_template():
    models = origin_of(DEMO_HEAD).split()
    del models[1]
    paths = sorted(SHIPPED_TARGETS.glob("*.npz"))
    assert [path.stem for path in paths] == [BUILT_IN_SPACE, "MNI152NLin2009cAsym"]
    for path in paths:
        version, _, *theirs = str(np.load(path)["origin"]).split()
        assert [version, *theirs] == models, "run `make templates`"
        assert read_target(path, origin_of(DEMO_HEAD)) is None


@torch.no_grad()
def test_a_shipped_template_is_not_labelled_again_and_would_get_the_same_labels(tmp_path):
    shipped = load_target(built_in_template(), "infant", tmp_path, Device())
    assert list(tmp_path.iterdir()) == []
    anew = describe_template(built_in_template(), "infant", Device())
    assert anew.image.grid.matches(shipped.image.grid), "run `make templates`"
    assert np.abs(anew.channels.astype(int) - shipped.channels).sum() < 0.02 * anew.channels.sum()
    assert anew.measures == pytest.approx(shipped.measures, rel=0.01, abs=0.05)
