"""Labelled templates in files: those that come with anatseg, and those of a cache."""

import json
from pathlib import Path

import numpy as np

from bidsapp import __version__
from bidsapp.dataset.targets import Target, describe_template
from bidsapp.files import atomic, cached_arrays, sha256
from bidsapp.imaging.grids.volume import Volume
from bidsapp.installed import DATA, SHIPPED, shipped_model
from bidsapp.models.devices import Device

CACHE_FORMAT = "5"
SHIPPED_TARGETS = DATA / "templates"


def origin_of(template: Path) -> str:
    """All that the labels of an adults' template depend on."""
    return " ".join([CACHE_FORMAT, *map(sha256, (template, *map(shipped_model, SHIPPED)))])


def write_target(target: Target, origin: str, path: Path) -> None:
    with atomic(path) as partial:
        np.savez_compressed(
            partial,
            origin=origin,
            channels=target.channels,
            outlines=target.outlines,
            image=target.image.data,
            affine=target.image.affine,
            mni_to_template=target.mni_to_template,
            about=json.dumps([target.model, target.measures]),
        )


def read_target(path: Path, origin: str) -> Target | None:
    """None if the file is absent, or of another template or other models."""
    if not path.exists():
        return None
    with np.load(path) as stored:
        if str(stored["origin"]) != origin:
            return None
        image = Volume(stored["image"], stored["affine"])
        model, measures = json.loads(str(stored["about"]))
        shares = stored["channels"], stored["outlines"]
        return Target(*shares, image, stored["mni_to_template"], model, measures)


def load_target(template: Path, scans_model: str, cache: Path, device: Device) -> Target:
    """A template whose labels are not shipped is labelled once, and kept in the `cache` folder."""
    origin = origin_of(template)
    cached = cached_arrays(cache, " ".join([__version__, scans_model, device.precision, origin]))
    for path in (*sorted(SHIPPED_TARGETS.glob("*.npz")), cached):
        if target := read_target(path, origin):
            return target
    write_target(target := describe_template(template, scans_model, device), origin, cached)
    return target
