import numpy as np
import pytest

from bidsapp.surfaces.folding import folding
from tests.surfaces.phantoms import X, Y, Z, surfaces_of, within


@pytest.mark.parametrize(("radius", "length"), [(15, 0), (6, 28)], ids=["a ball", "a capsule"])
def test_the_measures_of_folding_are_those_of_the_formulas(radius, length):
    depth = np.sqrt(X**2 + Y**2 + (np.abs(Z) - length / 2).clip(0) ** 2) - radius
    mesh, _ = surfaces_of(within(depth), within(depth - 2))
    area, mean, gaussian, folds, turns = folding(mesh).sum(axis=1)
    tube, ball = 2 * np.pi * radius * length, 4 * np.pi * radius**2
    assert [area, mean] == pytest.approx([tube + ball, (tube / 2 + ball) / radius], rel=0.05)
    assert [gaussian / (4 * np.pi), turns] == pytest.approx([1, 1], rel=0.2)
    assert folds == pytest.approx(length / (2 * radius), abs=0.35)
