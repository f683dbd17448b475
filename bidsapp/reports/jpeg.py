"""A picture with text on it, as the bytes of a JPEG."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bidsapp.imaging.grids.volume import Array


def as_jpeg(picture: Array, captions: Sequence[tuple[int, int, str]]) -> bytes:
    image = Image.fromarray(picture.astype(np.uint8))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(13)
    for x, y, text in captions:
        draw.text((x, y), text, fill="white", font=font, stroke_width=2, stroke_fill="black")
    image.save(content := io.BytesIO(), "JPEG", quality=88, subsampling=0)
    return content.getvalue()
