import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import Structure
from bidsapp.models.custom import Brain, label_brain, view_brain
from bidsapp.models.devices import Device
from bidsapp.models.file import Model, load_model, save_model
from bidsapp.models.inputs import prepare_brain
from bidsapp.models.probabilities import to_probabilities
from bidsapp.models.spec import PLANES, ModelSpec, build_network
from bidsapp.models.windows import predict_by_windows, window_weights
from bidsapp.networks.network import Network, trim
from tests.heads import head

CPU = torch.device("cpu")
CLASSES = [Structure(name, code, "#ffffff") for name, code in (("a", 7), ("b", 9))]


def spec_of(**changes):
    fields = {
        "name": "test",
        "architecture": "unet",
        "contrasts": ["T1w"],
        "voxel_mm": 1,
        "frame": "native",
        "scaling": "z-score",
        "classes": CLASSES,
        "own": {},
        "window": {"side": 8, "overlap": 0},
        "fusion": "mean",
    }
    return ModelSpec.model_validate(fields | changes)


class Echo(Network):
    """Its logits are its input."""

    def __init__(self, dimensions=3, margin=0):
        super().__init__(dimensions)
        self.margin = margin

    def forward(self, image):
        return trim(image, self.margin)


@given(
    shape=st.tuples(*[st.integers(1, 9)] * 3),
    network=st.builds(Echo, st.sampled_from([2, 3]), st.integers(0, 3)),
    window=st.fixed_dictionaries(
        {
            "side": st.integers(3, 11),
            "overlap": st.sampled_from([0, 0.5, 0.6]),
            "plane": st.sampled_from(PLANES),
            "rotations": st.booleans(),
        }
    ),
    fusion=st.sampled_from(["mean", "spline", "vote"]),
)
def test_every_voxel_gets_its_own_result(shape, network, window, fusion):
    generator = torch.Generator().manual_seed(0)
    logits = torch.randn(3, *shape, generator=generator)
    asked = torch.rand(shape, generator=generator) < 0.7
    model = Model(spec_of(window=window, fusion=fusion), network, None)
    found, expected = predict_by_windows(model, logits, asked, CPU), logits[:, asked].T.softmax(1)
    if fusion == "vote":
        expected = torch.nn.functional.one_hot(expected.argmax(1), 3).float()
    torch.testing.assert_close(found, expected, atol=3e-3 if fusion == "vote" else 1e-5, rtol=0)


class WrongAtFirst(Network):
    """Fairly sure of class 1, but certain of class 2 in a window's first layer."""

    def forward(self, image):
        logits = torch.tensor([-30.0, 0.3, 0])[:, None, None, None] + 0 * image
        logits[:, 2, 0] = 30
        return logits


@pytest.mark.parametrize(("fusion", "wrong"), [("mean", True), ("vote", False), ("spline", False)])
def test_votes_and_splines_overrule_a_windows_border(fusion, wrong):
    model = Model(spec_of(window={"side": 8, "overlap": 0.75}, fusion=fusion), WrongAtFirst(), None)
    everywhere = torch.ones(24, 1, 1, dtype=torch.bool)
    classes = predict_by_windows(model, torch.zeros(1, 24, 1, 1), everywhere, CPU).argmax(1)
    assert classes[8:12].tolist() == ([2, 1, 2, 1] if wrong else [1, 1, 1, 1])


def test_splines_sum_to_one_at_half_overlap():
    weights = window_weights((16, 1, 1), "spline").flatten()
    torch.testing.assert_close(weights[:8] + weights[8:], torch.ones(8))


def test_an_unpadded_network_gives_the_same_in_any_window_and_after_saving(tmp_path):
    image, asked = torch.randn(1, 14, 11, 2), torch.ones(14, 11, 2, dtype=torch.bool)
    results = []
    for side in (3, 12):
        torch.manual_seed(0)
        spec = spec_of(
            architecture="kk", arguments={"dimensions": 2}, window={"side": side, "overlap": 0}
        )
        save_model(Model(spec, build_network(spec), None), tmp_path / "kk.safetensors")
        results.append(
            predict_by_windows(load_model(tmp_path / "kk.safetensors"), image, asked, CPU)
        )
    torch.testing.assert_close(*results, atol=0.03, rtol=0)


def test_the_exclusive_head_follows_hashemis_rule():
    spec = spec_of(classes=[*CLASSES, Structure("c", 11, "#ffffff")], own={"complement": 2})
    sigmoids = torch.tensor([[0.49, 0.49], [0.51, 0.1], [0.6, 0.9], [0.0, 0.51]])
    assert to_probabilities(spec, sigmoids.logit(1e-6)).argmax(1).tolist() == [2, 1, 3, 3]


@pytest.mark.parametrize(("background", "island"), [(True, 0), (False, 2)])
def test_only_the_largest_piece_of_a_class_is_kept(background, island):
    logits = torch.tensor([0.0, 1, 2])[:, None, None, None].repeat(1, 9, 3, 3)
    logits[1, :3], logits[1, 7, 1, 1] = 5, 5
    spec = spec_of(own={"largest_component": True, "background": background})
    brain = Brain(logits, Volume(np.ones((9, 3, 3), bool), np.eye(4)))
    posterior = label_brain(Model(spec, Echo(), None), brain, Device())
    classes = posterior.table[:, :-1].argmax(1).numpy()[posterior.rows.data]
    assert classes[:, 1, 1].tolist() == [1, 1, 1, 2, 2, 2, 2, island, 2]


@pytest.mark.parametrize(("scaling", "mean"), [("z-score", 0), ("unit-mean", 1)])
def test_intensities_are_scaled_within_the_brain(scaling, mean):
    image, spec = head(4.0), spec_of(scaling=scaling)
    mask = image.data > 60
    (channel,) = prepare_brain(
        spec, {"T1w": image.like(1e6 * image.data)}, image.grid, mask
    ).numpy()
    assert channel[mask].mean() == pytest.approx(mean, abs=1e-4)
    spread = image.data[mask].std() / image.data[mask].mean() if mean else 1
    assert channel[mask].std() == pytest.approx(spread, rel=1e-3)
    assert np.ptp(channel[~mask]) == 0


def test_only_axes_of_a_clearly_other_size_are_resampled():
    image, model = head(4.0), Model(spec_of(voxel_mm=(4.4, 8, 3)), Echo(), None)
    brain = view_brain(model, {"T1w": image}, image.like(image.data > 60), np.eye(4))
    np.testing.assert_allclose(brain.mask.grid.zooms, [4, 8, 3])
