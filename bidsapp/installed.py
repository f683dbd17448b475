"""The models and the template that come with an installation."""

from importlib.util import find_spec
from pathlib import Path

from bidsapp.errors import AnatsegError

DATA = Path(__file__).parent / "data"
SEGMENTERS, PARCELLATOR = ("adult", "infant"), "parcels"
SHIPPED = ("stripper", *SEGMENTERS, PARCELLATOR)
INFANT_MONTHS = 24
BUILT_IN_SPACE = "MNI152NLin2009aSym"


def shipped_model(name: str) -> Path:
    return DATA / "models" / f"{name}.safetensors"


def model_path(name: str) -> Path:
    return shipped_model(name) if name in ("stripper", *SEGMENTERS) else Path(name).absolute()


def model_for_age(months: float | None) -> Path:
    return shipped_model("infant" if months is not None and months < INFANT_MONTHS else "adult")


def built_in_template() -> Path:
    """The stripped T1w template that nilearn ships, found without the cost of importing it."""
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise AnatsegError("nilearn, which holds the built-in template, is not installed")
    folder = Path(spec.origin).parent / "datasets" / "data"
    return folder / "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
