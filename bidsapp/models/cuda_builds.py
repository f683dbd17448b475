"""Which of PyTorch's CUDA builds runs on a card and its driver."""

from dataclasses import dataclass

Capability = tuple[int, int]

INDEX = "https://download.pytorch.org/whl"
# The release that `BUILDS` describes. Others come in other builds.
TORCH_VERSION = "2.13.0"


@dataclass(frozen=True)
class Build:
    name: str
    #: It has kernels from this compute capability, up to the last of this major version.
    oldest: Capability
    newest_major: int
    least_driver: int

    def has_kernels(self, capability: Capability) -> bool:
        return self.oldest <= capability and capability[0] <= self.newest_major

    @property
    def instruction(self) -> str:
        return (
            f"install the {self.name} build (pip install --force-reinstall torch=={TORCH_VERSION} "
            f"--index-url {INDEX}/{self.name}, or build the image with VARIANT=cuda and that "
            "TORCH_INDEX)"
        )


# In order of preference; the first is PyPI's.
BUILDS = CU130, CU126, CU129 = (
    Build("cu130", (7, 5), 12, 580),
    Build("cu126", (5, 0), 9, 525),
    Build("cu129", (7, 5), 12, 525),
)


def build_like(cuda: str) -> Build:
    """The one that takes the same cards and drivers as a build for this version of CUDA."""
    version = tuple(map(int, cuda.split(".")[:2]))
    return CU130 if version >= (13, 0) else CU129 if version >= (12, 8) else CU126


def advise(installed: Build | None, capability: Capability, driver: int | None) -> str | None:
    """What makes this card work in one go. None if the installed build suits it already."""
    card = f"its compute capability is {capability[0]}.{capability[1]}"
    for_card = [build for build in BUILDS if build.has_kernels(capability)]
    if not for_card:
        return f"{card}, which no build supports"
    suited = [build for build in for_card if driver is None or driver >= build.least_driver]
    if installed in suited:
        return None
    if not suited:
        wanted = installed if installed in for_card else for_card[0]
        then = "" if wanted == installed else f", and {wanted.instruction}"
        return f"its driver is too old; update it to {wanted.least_driver} or later{then}"
    if installed in for_card:
        return f"its driver is older than {installed.least_driver}; {suited[0].instruction}"
    if driver is None and suited[1:]:
        older = f"with a driver older than {suited[0].least_driver}, take {suited[1].name} instead"
        return f"{card}; {suited[0].instruction}; {older}"
    return f"{card}; {suited[0].instruction}"


def advise_on_old_driver(installed: Build) -> str:
    """For a driver that the build has refused, of a card that is not known."""
    if installed.least_driver == CU126.least_driver:
        return f"its driver is too old; update it to {installed.least_driver} or later"
    return (
        f"its driver is older than {installed.least_driver}; {CU126.instruction}; "
        f"for a card newer than the H100, take {CU129.name} instead"
    )
