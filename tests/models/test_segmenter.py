import numpy as np
import pytest
import torch

from bidsapp.imaging.grids.volume import Volume
from bidsapp.installed import shipped_model
from bidsapp.models.file import read_spec
from bidsapp.models.segmenter import assisting, outlining, with_lesions


@pytest.mark.parametrize(
    ("borders", "slices_mm", "expected"),
    [
        ("reference", {"T1w": 1.2, "T2w": 0.5, "FLAIR": 1}, ["T1w"]),
        ("reference", {"T1w": 3, "T2w": 3}, ["T1w"]),
        ("reference", {"T1w": 5, "T2w": 1, "FLAIR": 1}, ["T1w", "T2w"]),
        ("reference", {"T2w": 5, "FLAIR": 1}, ["T2w"]),
        ("all", {"T1w": 1, "T2w": 3, "FLAIR": 1}, ["T1w", "T2w"]),
    ],
)
def test_which_contrasts_draw_the_borders(borders, slices_mm, expected):
    images = {
        c: Volume(np.zeros((2, 2, 2)), np.diag([0.4, 0.4, mm, 1])) for c, mm in slices_mm.items()
    }
    contrasts = ("T1w", "T2w", "FLAIR")[: 2 if borders == "all" else 3]
    spec = read_spec(shipped_model("adult")).model_copy(
        update={"borders": borders, "contrasts": contrasts}
    )
    assert outlining(spec, images) == expected


def test_the_other_contrasts_change_the_anatomy_only_in_a_lesion():
    """Columns: background, white matter, ventricle, two lesions, and the side."""
    alone = torch.tensor([[0, 0.1, 0.9, 0.4, 0, 1]] * 3)
    together = torch.tensor(
        [[0, 0.9, 0.1, white, other, 1] for white, other in [(0.1, 0), (0.8, 0), (0, 0.35)]]
    )
    merged = with_lesions(alone, together, 2, has_flair=True)
    assert merged[:, 1].tolist() == pytest.approx([0.1, 0.9, 0.5])
    assert torch.equal(merged[:, 3:], together[:, 3:])


def test_a_t2w_adds_a_tumour_but_no_plaque_where_the_t1w_shows_nothing():
    def rows(*lesions):
        return torch.tensor([[0, 1, 0, white, other, 1] for white, other in lesions])

    alone = rows((0.1, 0), (0.7, 0), (0.1, 0.6), (0, 0.1))
    together = rows((0.9, 0), (0.2, 0), (0.9, 0.1), (0, 0.8))
    merged = with_lesions(alone, together, 2, has_flair=False)
    assert torch.equal(merged, rows((0.1, 0), (0.2, 0), (0.6, 0.1), (0, 0.8)))


@pytest.mark.parametrize(
    ("given", "expected"),
    [("T1w", []), ("T1w T2w", ["T2w"]), ("T1w T2w FLAIR", ["FLAIR"]), ("T2w FLAIR", ["FLAIR"])],
)
def test_one_contrast_assists_with_the_lesions(given, expected):
    images = dict.fromkeys(given.split(), Volume(np.zeros((2, 2, 2)), np.eye(4)))
    assert assisting(read_spec(shipped_model("adult")), images) == expected
