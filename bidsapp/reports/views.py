"""The sheet on which the cortex is shown: each hemisphere from the side and from the middle.

The group level draws one too, so torch is not imported here.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from PIL import ImageColor
from scipy import ndimage

from bidsapp.imaging.grids.volume import Array
from bidsapp.labels import SIDES, Label, Side

# One view, and the y and z of its back lower corner in MNI space.
WIDTH, HEIGHT, PIXEL_MM, CORNER_MM = 490, 360, 0.4, (-115, -56)
CAPTIONS = tuple(
    (side.is_right * WIDTH + 8, row * HEIGHT + 6, f"{side.name}, from the {view}")
    for side in SIDES
    for row, view in enumerate(("side", "middle"))
)
# What lies this far below the square around it is half as bright.
SHADOW_MM, SHADOW_PIXELS = 8.0, 31
PLAIN = Label(0, "Not measured", "#c8c8c8")
SCALE = {1.0: "#2b2f8f", 1.5: "#2f6fd0", 2.0: "#35b5d6", 2.5: "#7fd66b", 3.0: "#f2d43d"}
SCALE |= {3.5: "#f08a24", 4.0: "#d12b2b"}
THICKNESS_LEGEND = [*(Label(0, f"{mm:.1f} mm", colour) for mm, colour in SCALE.items()), PLAIN]


def rgb(colours: Sequence[str]) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], float)


def thickness_colours(mm: Array) -> Array:
    """Plain where it is 0."""
    scaled = np.stack([np.interp(mm, [*SCALE], part) for part in rgb([*SCALE.values()]).T], axis=1)
    return np.where(mm[:, None] > 0, scaled, rgb([PLAIN.color]))


def light_on(hit: Array, depth_mm: Array, pixel_mm: float) -> Array:
    """For the pixels that are `hit`, from how far away they are."""
    down, sideways = (slope[hit] for slope in np.gradient(depth_mm, pixel_mm))
    # The lamp is above the eye.
    facing = (1 - 0.35 * down.clip(-2, 2)) / np.sqrt(1 + down**2 + sideways**2)
    weight, around = (ndimage.uniform_filter(hit * v, SHADOW_PIXELS)[hit] for v in (1.0, depth_mm))
    sunk = (depth_mm[hit] - around / weight).clip(0)
    return np.asarray((0.4 + 0.6 * facing.clip(0, 1)) * 0.5 ** (sunk / SHADOW_MM))


def painted(hit: Array, colours: Array, light: Array) -> Array:
    """A view for each set of the `hit` pixels' colours."""
    pictures = np.zeros((len(colours), *hit.shape, 3), np.uint8)
    pictures[:, hit] = colours * light[:, None]
    return pictures


def sheets(views: Mapping[Side, Sequence[Array]], count: int) -> Array:
    """From each side's two views, in `count` sets of colours. A side that is lacking is black."""
    blank = np.zeros((2, count, HEIGHT, WIDTH, 3), np.uint8)
    return np.concatenate(
        [np.concatenate(views.get(side, blank), axis=1) for side in SIDES], axis=2
    )
