"""Each trial's recipe, and the pairs of trials that test a paper's claim."""

from dataclasses import dataclass, replace

from benchmarks.papers.data import SETS

MIRROR = "sampling = { mirror = true, contrast_jitter = 0.1 }\n"
DEFORMED = """
    sampling.balanced_share = 0.6
    sampling.mirror = true
    sampling.tilt_deg = 6
    sampling.stretch = 0.08
"""
BASNET = f"""{DEFORMED}
    sampling.contrast_jitter = 0.1
    inference = {{ overlap = 0.5, fusion = "spline" }}
"""
DOLZ = f"""{DEFORMED}
    sampling.contrast_jitter = 0.2
    sampling.noise = 0.15
    inference = {{ window = 45, overlap = 0, largest_component = true }}
"""
HASHEMI = f"""{MIRROR}
    model.contrasts = ["T1w", "T2w"]
    loss = {{ cross_entropy = 0, dice = 0, fbeta = 1, background = false }}
    inference = {{ overlap = 0.25, fusion = "spline" }}
"""
LEE = f"{MIRROR}inference.overlap = 0\n"
BERNAL = "loss.background = false\nsampling.mirror = true\nsampling.contrast_jitter = 0.1\n"
VOTED = 'inference = { overlap = %s, fusion = "vote" }\n'
# Without padding, the size of a window changes only the speed.
UNPADDED = "inference = { window = 45, overlap = 0 }\n"


@dataclass(frozen=True)
class Trial:
    architecture: str
    arguments: str
    patches: tuple[int, int]
    steps: int
    options: str
    labels: str = "tissues"
    #: If given, the steps are doubled up to this many, while the validation improves.
    longest: int | None = None
    seed: int = 0
    #: Networks that take turns to validate, in place of the set's validation subjects.
    ensemble: int | None = None

    def recipe(self, steps: int) -> str:
        """Its table lacks the test subjects, so that no choice can depend on them."""
        labels = SETS[self.labels]
        named = ", ".join(map(labels.entry, labels.codes))
        folded = self.architecture == "folded-unet"
        split = f"ensemble = {self.ensemble}" if self.ensemble else None
        return f"""
            format_version = 3
            labels = [{named}]
            model.name = "ibsr"
            model.task = "labels"
            model.architecture = "{self.architecture}"
            model.arguments = {{ {self.arguments} }}
            {'model.start_from = "adult"' if folded else 'model.scaling = "z-score"'}
            data.table = "{self.labels}.tsv"
            split = {{ test = [], {split or f"validation = {list(labels.validation)}"} }}
            training.steps = {steps}
            training.validate_every = {steps}
            training.patches = [{list(self.patches)}]
            training.seed = {self.seed}
            {self.options}
        """


def _basnet(options: str = "") -> Trial:
    return Trial("u-denseresnet", "", (4, 32), 1000, BASNET + options)


def _dolz(variant: str) -> Trial:
    return Trial("livianet", f'variant = "{variant}"', (3, 15), 1000, DOLZ, "nuclei")


def _bernal(name: str, dimensions: int, count: int, side: int, steps: int, options: str) -> Trial:
    return Trial(name, f"dimensions = {dimensions}", (count, side), steps, BERNAL + options, "cut")


TRIALS = {
    "u-denseresnet": replace(_basnet(), longest=8000),
    "another-seed": replace(_basnet(), seed=1),
    "cross-entropy": _basnet("loss.dice = 0"),
    "dice": _basnet("loss.cross_entropy = 0"),
    "large-unet": replace(_basnet(), architecture="unet"),
    "fc-densenet": replace(_basnet(), architecture="fc-densenet"),
    "livianet-multi": replace(_dolz("multi"), longest=8000),
    "livianet-single": _dolz("single"),
    "livianet-base": _dolz("base"),
    "lee-patches": Trial("patchwise-unet", "", (4, 80), 500, LEE),
    "lee-slices": Trial("patchwise-unet", "", (1, 160), 500, LEE),
    "unet-2d": _bernal("unet", 2, 32, 32, 1000, VOTED % 0.5),
    "unet-2d-apart": _bernal("unet", 2, 32, 32, 1000, f"sampling.overlap = 0\n{VOTED % 0}"),
    "unet-3d": _bernal("unet", 3, 2, 32, 1000, VOTED % 0.5),
    "uresnet-2d": _bernal("uresnet", 2, 32, 32, 1000, VOTED % 0.5),
    "uresnet-3d": _bernal("uresnet", 3, 2, 32, 1000, VOTED % 0.5),
    "kk-2d": _bernal("kk", 2, 16, 27, 1000, UNPADDED),
    "kk-3d": _bernal("kk", 3, 3, 15, 1000, UNPADDED),
    "dm-2d": _bernal("livianet", 2, 16, 27, 1000, UNPADDED),
    "dm-3d": _bernal("livianet", 3, 3, 15, 1000, UNPADDED),
    **{
        name: Trial("fc-densenet", "", (6, 32), 600, HASHEMI + options, "isointense")
        for name, options in (("softmax", ""), ("exclusive", 'model.complement = "GM"'))
    },
}
#: The trial that should be the better one, and the other. Both have had their first `steps`.
CLAIMS = {
    "none: the seed alone differs": ("u-denseresnet", "another-seed"),
    "Basnet: the combined loss over cross-entropy": ("u-denseresnet", "cross-entropy"),
    "Basnet: the combined loss over Dice": ("u-denseresnet", "dice"),
    "Basnet: few parameters over a 3D U-Net's": ("u-denseresnet", "large-unet"),
    "Dolz: multi-scale over single": ("livianet-multi", "livianet-single"),
    "Dolz: single over base": ("livianet-single", "livianet-base"),
    "Lee: patches over whole slices": ("lee-patches", "lee-slices"),
    "Bernal: overlap over none": ("unet-2d", "unet-2d-apart"),
    **{
        f"Bernal: 3D over 2D, {name}": (f"{name}-3d", f"{name}-2d")
        for name in ("unet", "uresnet", "kk", "dm")
    },
    "Hashemi: the exclusive head over a softmax": ("exclusive", "softmax"),
}
