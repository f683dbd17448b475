import numpy as np
import pytest
import torch

from bidsapp.inference.model_file import read_spec
from bidsapp.installed import shipped_model
from bidsapp.training import infancy, myelin
from bidsapp.training.anatomy import KIND_BITS
from bidsapp.training.kinds import CEREBELLUM, Kind
from bidsapp.training.patches import PatchSampler
from bidsapp.training.sections import Synthesis
from tests.training.phantom import anatomy_of, phantom

CAPSULE, FRONTAL = (22.0, -16.0, 8.0), (-22.0, 48.0, 10.0)


def whiteness(place, months, t2w):
    position = torch.tensor(place).view(3, 1, 1, 1).expand(3, 4, 4, 4)
    kinds, rng = torch.full((4, 4, 4), Kind.WHITE), np.random.default_rng(0)
    ages = [myelin.maturity(rng, kinds, position, torch.zeros(()), 1.0, months) for _ in range(20)]
    return float(myelin.whiteness(torch.stack(ages), t2w).mean())


def white_share(kinds):
    return (kinds == Kind.WHITE).sum() / np.isin(kinds, [Kind.WHITE, Kind.CORTEX]).sum()


def test_myelin_begins_in_the_capsule_and_shows_in_t1w_first():
    assert whiteness(CAPSULE, 0, False) > 0.1
    assert whiteness(FRONTAL, 0, False) < -0.8
    assert whiteness(CAPSULE, 6, True) > 0.3
    assert whiteness(FRONTAL, 6, True) < -0.2 < 0.1 < whiteness(FRONTAL, 6, False)
    assert whiteness(FRONTAL, 24, True) == 1


@pytest.mark.parametrize("change", [-0.08, 0.08])
def test_the_white_surface_moves_to_a_share_and_nothing_else_does(change):
    kinds = phantom().data
    moved = infancy.move_white_surface(kinds, white_share(kinds) + change)
    assert white_share(moved) == pytest.approx(white_share(kinds) + change, abs=1e-4)
    assert set(kinds[moved != kinds]) == {Kind.CORTEX if change > 0 else Kind.WHITE}


def test_an_infants_map_gets_the_white_matter_that_it_lacks():
    kinds = infancy.move_white_surface(phantom(head=False).data, 0.25)
    kinds[2:4, 2:20, 2:20] = Kind.CORTEX
    mended = infancy.mend(kinds, np.full(3, 2.0))
    assert white_share(mended) == pytest.approx(0.37, abs=1e-3)
    assert 0.1 < (mended == Kind.CEREBELLAR_WHITE).sum() / np.isin(mended, CEREBELLUM).sum() < 0.5
    assert not mended[2:4].any()


def test_a_cerebrum_has_no_cerebellum_in_its_image_or_its_labels():
    spec, rng = read_spec(shipped_model("infant")), np.random.default_rng(0)
    for share, (least, most) in ((0, (0.5, 1)), (1, (0, 0))):
        options = Synthesis(cerebrum_share=share, contrasts={"T1w": 1})
        source = PatchSampler([anatomy_of(phantom())], spec, None, options)
        patch = source.patch(rng, 16, np.array([20.0, -60, -45]))
        assert (
            least <= ((patch.packed & KIND_BITS) == Kind.CEREBELLAR_CORTEX).float().mean() <= most
        )
        assert least <= (patch.channels[0] > -2).float().mean() <= most


def test_a_head_is_painted_near_its_own_age():
    spec, rng, kinds = read_spec(shipped_model("infant")), np.random.default_rng(0), phantom(4.0)
    marks = {None: Kind.WHITE, 0.0: Kind.THALAMUS, 18.0: Kind.PUTAMEN}
    heads = [
        anatomy_of(kinds.like(np.full_like(kinds.data, k)), months=m) for m, k in marks.items()
    ]
    for months, kind in marks.items():
        ages = {} if months is None else {"infant_share": 1, "infant_months": (months, months)}
        source = PatchSampler(heads, spec, None, Synthesis(**ages))
        assert {
            int(source.patch(rng, 8, np.zeros(3)).packed[0, 0, 0] & KIND_BITS) for _ in range(8)
        } == {kind}
