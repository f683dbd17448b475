import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.imaging.grids.volume import Volume
from bidsapp.models.windows import Layout
from bidsapp.training.labelled import augmentation
from bidsapp.training.labelled.task import Case, LabelsTask
from bidsapp.training.recipes.labelled import LabelsRecipe, Sampling

SHAPE = (20, 24, 18)
INDICES = torch.stack(torch.meshgrid(*map(torch.arange, SHAPE), indexing="ij"))
NUMBERED = torch.arange(np.prod(SHAPE)).view(SHAPE)
LAYOUTS = st.sampled_from(
    [
        Layout((4, 4, 4), (0, 0, 0), None),
        Layout((5, 5, 5), (2, 2, 2), None),
        Layout((5, 1, 5), (3, 0, 3), 1),
    ]
)


@given(LAYOUTS, st.tuples(*[st.integers(-3, 18)] * 3))
def test_the_identity_gives_the_plain_window_even_beyond_the_edge(layout, corner):
    plain, deformed = (
        augmentation.cut_window(INDICES.half(), NUMBERED, layout, corner, matrix)
        for matrix in (None, np.eye(3))
    )
    torch.testing.assert_close(deformed, plain, atol=1e-4, rtol=0)


@given(LAYOUTS, st.integers(0, 1000))
def test_classes_move_with_the_image(layout, seed):
    matrix = np.eye(3) + np.random.default_rng(seed).uniform(-0.2, 0.2, (3, 3))
    image, classes = augmentation.cut_window(INDICES.half(), NUMBERED, layout, (7, 9, 6), matrix)
    inner = [slice(m, m + n) for m, n in zip(layout.margins, layout.shape, strict=True)]
    source = torch.stack(torch.unravel_index(classes, SHAPE))
    assert (image[:, *inner] - source).abs().max() <= 0.501
    np.testing.assert_allclose(image[:, 1, 0, 0] - image[:, 0, 0, 0], matrix[:, 0], atol=1e-4)
    centre = np.add((7, 9, 6), (np.array(layout.shape) - 1) / 2)
    np.testing.assert_allclose(image.mean(dim=(1, 2, 3)), centre, atol=1e-3)


def test_a_tilt_keeps_lengths_in_millimetres_on_thick_slices():
    rng, zooms = np.random.default_rng(0), np.array([1.0, 3.0, 0.8])
    drawn = [augmentation.draw_deformation(rng, Sampling(tilt_deg=20), zooms) for _ in range(200)]
    tilts = [matrix * zooms[:, None] / zooms for matrix in drawn if matrix is not None]
    assert len(tilts) == pytest.approx(150, abs=20)
    for tilt in tilts:
        np.testing.assert_allclose(tilt @ tilt.T, np.eye(3), atol=1e-9)
    angles = np.degrees(np.arccos([(np.trace(tilt) - 1) / 2 for tilt in tilts]))
    assert np.sqrt(np.mean(angles**2) / 3) == pytest.approx(20, rel=0.1)


def recipe(opposites, **sampling):
    names = ("left", "middle", "right")
    return LabelsRecipe(
        model={"name": "lab", "task": "labels", "architecture": "unet"},
        labels=[
            {"name": name, "codes": [code], "opposite": opposites.get(name)}
            for code, name in enumerate(names, start=1)
        ],
        data={"table": "scans.tsv"},
        sampling=sampling,
        training={"steps": 1},
    )


def test_in_a_mirrored_window_the_left_label_is_still_on_the_left():
    classes = torch.tensor([0, 1, 1, 2, 3, 0]).view(6, 1, 1)
    mask = Volume(np.ones((6, 1, 1), bool), np.eye(4))
    case = Case(torch.arange(6.0).view(1, 6, 1, 1), mask, classes, [np.argwhere(mask.data)])
    task = LabelsTask(recipe({"right": "left"}, mirror=True), None, None, [case], [], [])
    rng, whole = np.random.default_rng(0), Layout((6, 1, 1), (0, 0, 0), None)
    samples = [task.draw(rng, whole) for _ in range(20)]
    seen = {s.image[0, 0].item(): s.classes.flatten().tolist() for s in samples}
    assert seen == {0: [0, 1, 1, 2, 3, 0], 5: [0, 1, 2, 3, 3, 0]}


def test_opposites_that_would_teach_wrong_sides_are_refused():
    with pytest.raises(ValueError, match="right has two opposites"):
        recipe({"left": "right", "middle": "right"})
    with pytest.raises(ValueError, match="half turns"):
        recipe({"left": "right", "right": "left"}, rotations=True)


def test_noise_is_drawn_evenly_up_to_its_limit():
    rng, flat = np.random.default_rng(0), torch.zeros(1, *SHAPE)
    noisy = [augmentation.vary_intensity(rng, Sampling(noise=0.2), flat) for _ in range(100)]
    spreads = [image.std().item() for image in noisy]
    np.testing.assert_allclose(np.percentile(spreads, [0, 50, 100]), [0, 0.1, 0.2], atol=0.02)
