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
FINE = f"""{DEFORMED}
    sampling.contrast_jitter = 0.1
    sampling.noise = 0.03
    inference.mirror = true
"""
GENTLE = "training.learning_rate = 0.003"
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
    #: If given, every subject but those for validation is tested in one of so many folds.
    folds: int | None = None

    @property
    def validation(self) -> list[str]:
        """Once a schedule is chosen, these subjects train too."""
        return [] if self.folds or self.ensemble else list(SETS[self.labels].validation)

    def tested(self, fold: int) -> list[str]:
        labels = SETS[self.labels]
        if self.folds is None:
            return list(labels.test)
        return sorted(set(labels.subjects()) - set(labels.validation))[fold :: self.folds]

    def recipe(self, steps: int) -> str:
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
            split = {{ test = [], {split or f"validation = {self.validation}"} }}
            training.steps = {steps}
            training.validate_every = {steps}
            training.checkpoint_every = 500
            training.patches = [{list(self.patches)}]
            training.seed = {self.seed}
            {self.options}
        """


def _basnet(options: str = "") -> Trial:
    return Trial("u-denseresnet", "", (4, 32), 1000, BASNET + options)


def _dolz(variant: str) -> Trial:
    return Trial("livianet", f'variant = "{variant}"', (3, 15), 1000, DOLZ, "nuclei", folds=2)


def _bernal(name: str, dimensions: int, count: int, side: int, options: str) -> Trial:
    return Trial(name, f"dimensions = {dimensions}", (count, side), 1000, BERNAL + options, "cut")


def _fine(labels: str, voxel_mm: float = 0.75, options: str = "") -> Trial:
    options = f"{FINE}model.voxel_mm = {voxel_mm}\n{options}"
    return Trial("folded-unet", "", (4, 48), 2000, options, labels)


TRIALS = {
    "u-denseresnet": replace(_basnet(), longest=16000),
    "u-denseresnet-folds": replace(_basnet(), steps=4000, folds=3),
    "combined": _basnet(),
    "another-seed": replace(_basnet(), seed=1),
    "cross-entropy": _basnet("loss.dice = 0"),
    "dice": _basnet("loss.cross_entropy = 0"),
    "large-unet": replace(_basnet(), architecture="unet"),
    "fc-densenet": replace(_basnet(), architecture="fc-densenet"),
    "livianet": replace(_dolz("multi"), longest=8000, folds=None),
    **{f"livianet-{variant}": _dolz(variant) for variant in ("multi", "single", "base")},
    "lee-patches": Trial("patchwise-unet", "", (4, 80), 1000, LEE),
    "lee-slices": Trial("patchwise-unet", "", (1, 160), 1000, LEE),
    "unet-2d-apart": _bernal("unet", 2, 32, 32, f"sampling.overlap = 0\n{VOTED % 0}"),
    "unet-2d": _bernal("unet", 2, 32, 32, VOTED % 0.5),
    "unet-3d": _bernal("unet", 3, 2, 32, VOTED % 0.5),
    "uresnet-2d": _bernal("uresnet", 2, 32, 32, VOTED % 0.5),
    "uresnet-3d": _bernal("uresnet", 3, 2, 32, VOTED % 0.5),
    "kk-2d": _bernal("kk", 2, 16, 27, UNPADDED),
    "kk-3d": _bernal("kk", 3, 3, 15, UNPADDED),
    "dm-2d": _bernal("livianet", 2, 16, 27, UNPADDED),
    "dm-3d": _bernal("livianet", 3, 3, 15, UNPADDED),
    **{
        name: Trial("fc-densenet", "", (6, 32), 600, HASHEMI + options, "isointense")
        for name, options in (("softmax", ""), ("exclusive", 'model.complement = "GM"'))
    },
    "fine-tissues": replace(_fine("tissues"), longest=8000),
    "fine-heads": _fine("heads"),
    "fine-tissues-gentle": _fine("tissues", options=GENTLE),
    "fine-nuclei-gentle": _fine("nuclei", options=GENTLE),
    "fine-ensemble": replace(_fine("tissues"), ensemble=3),
    "fine-nuclei": replace(_fine("nuclei"), longest=8000),
    "fine-nuclei-1mm": _fine("nuclei", 1),
    "fine-nuclei-folds": replace(_fine("nuclei"), folds=4),
}
#: The trial that should be the better one, and the other. Both have had their first `steps`.
CLAIMS = {
    "none: the seed alone differs": ("combined", "another-seed"),
    "Basnet: the combined loss over cross-entropy": ("combined", "cross-entropy"),
    "Basnet: the combined loss over Dice": ("combined", "dice"),
    "Basnet: few parameters over a 3D U-Net's": ("combined", "large-unet"),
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
