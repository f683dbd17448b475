import numpy as np
import pytest
import torch

from bidsapp.installed import shipped_model
from bidsapp.models.file import read_spec
from bidsapp.training.recipes.sections import Synthesis
from bidsapp.training.synthesis import infancy, myelin
from bidsapp.training.synthesis.anatomy import TYPE_BITS
from bidsapp.training.synthesis.patches import PatchSampler
from bidsapp.training.synthesis.tissue_types import CEREBELLUM, TissueType
from tests.training.phantom import anatomy_of, phantom

CAPSULE, FRONTAL = (22.0, -16.0, 8.0), (-22.0, 48.0, 10.0)


def whiteness(place, months, t2w):
    position = torch.tensor(place).view(3, 1, 1, 1).expand(3, 4, 4, 4)
    tissue_map, rng = torch.full((4, 4, 4), TissueType.WHITE), np.random.default_rng(0)
    ages = [
        myelin.maturity(rng, tissue_map, position, torch.zeros(()), 1.0, months) for _ in range(20)
    ]
    return float(myelin.whiteness(torch.stack(ages), t2w, months).mean())


def white_share(tissue_map):
    return (tissue_map == TissueType.WHITE).sum() / np.isin(
        tissue_map, [TissueType.WHITE, TissueType.CORTEX]
    ).sum()


def test_myelin_begins_in_the_capsule_and_shows_in_t1w_first():
    assert whiteness(CAPSULE, 0, False) > 0.1
    assert whiteness(FRONTAL, 0, False) < -0.8
    assert whiteness(CAPSULE, 6, True) > 0.3
    assert whiteness(FRONTAL, 6, True) < -0.2 < 0.1 < whiteness(FRONTAL, 6, False)
    assert whiteness(FRONTAL, 24, True) == 1


def test_a_gyrus_has_a_pale_core_in_a_dark_sleeve_under_a_layered_cortex():
    tissue_map, rng = torch.full((24, 4, 4), TissueType.CORTEX), np.random.default_rng(0)
    tissue_map[8:16], position = TissueType.WHITE, torch.zeros(3, 24, 4, 4) + 40
    ages = [myelin.maturity(rng, tissue_map, position, torch.zeros(()), 1.0, 9) for _ in range(20)]
    white = myelin.whiteness(torch.stack(ages), False, 9).mean(dim=(0, 2, 3))
    assert white[8] < 0 < 0.3 < white[12]
    cortex = myelin.layers(rng, tissue_map, 1.0)[:, 0, 0]
    assert cortex[4] < 0 == cortex[8] < cortex[7]


@pytest.mark.parametrize("change", [-0.08, 0.08])
def test_the_white_surface_moves_to_a_share_and_nothing_else_does(change):
    tissue_map = phantom().data
    moved = infancy.move_white_surface(tissue_map, white_share(tissue_map) + change)
    assert white_share(moved) == pytest.approx(white_share(tissue_map) + change, abs=1e-4)
    assert set(tissue_map[moved != tissue_map]) == {
        TissueType.CORTEX if change > 0 else TissueType.WHITE
    }


def test_an_infants_map_gets_the_white_matter_that_it_lacks():
    tissue_map = infancy.move_white_surface(phantom(head=False).data, 0.25)
    tissue_map[2:4, 2:20, 2:20] = TissueType.CORTEX
    mended = infancy.mend(tissue_map, np.full(3, 2.0))
    assert white_share(mended) == pytest.approx(0.37, abs=1e-3)
    assert (
        0.1
        < (mended == TissueType.CEREBELLAR_WHITE).sum() / np.isin(mended, CEREBELLUM).sum()
        < 0.5
    )
    assert not mended[2:4].any()


def test_a_cerebrum_has_no_cerebellum_in_its_image_or_its_labels():
    spec, rng = read_spec(shipped_model("infant")), np.random.default_rng(0)
    for share, (least, most) in ((0, (0.5, 1)), (1, (0, 0))):
        options = Synthesis(cerebrum_share=share, contrasts={"T1w": 1})
        source = PatchSampler([anatomy_of(phantom())], spec, None, options)
        patch = source.patch(rng, 16, np.array([20.0, -60, -45]))
        assert (
            least
            <= ((patch.packed & TYPE_BITS) == TissueType.CEREBELLAR_CORTEX).float().mean()
            <= most
        )
        assert least <= (patch.channels[0] > -2).float().mean() <= most


def test_a_head_is_painted_near_its_own_age():
    spec, rng, tissue_map = (
        read_spec(shipped_model("infant")),
        np.random.default_rng(0),
        phantom(4.0),
    )
    marks = {None: TissueType.WHITE, 0.0: TissueType.THALAMUS, 18.0: TissueType.PUTAMEN}
    heads = [
        anatomy_of(tissue_map.like(np.full_like(tissue_map.data, k)), months=m)
        for m, k in marks.items()
    ]
    for months, tissue_type in marks.items():
        ages = {} if months is None else {"infant_share": 1, "infant_months": (months, months)}
        source = PatchSampler(heads, spec, None, Synthesis(**ages))
        assert {
            int(source.patch(rng, 8, np.zeros(3)).packed[0, 0, 0] & TYPE_BITS) for _ in range(8)
        } == {tissue_type}
