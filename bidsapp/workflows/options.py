"""What shapes a workflow. All that concerns one scan reaches it as its `inputs`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from bidsapp.dataset.templates import Template
from bidsapp.errors import UsageError
from bidsapp.interfaces.step import Resources
from bidsapp.models.choice import ModelChoice
from bidsapp.models.devices import check_device_name
from bidsapp.settings import ReferenceMode, StripMode


@dataclass(frozen=True)
class Options:
    model: ModelChoice
    resources: Resources
    skull_strip_mode: StripMode = "auto"
    templates: Sequence[Template] = ()
    #: A folder in which scans share the templates' labels.
    template_cache: Path | None = None
    #: The memory for a scan's other files, which are all held while one is chosen.
    files_gb: float = 0.0
    #: Whether parcels and thickness are wanted.
    cortex: bool = True
    #: With any but `sessionwise`, the inputs hold sessions to join.
    reference: ReferenceMode = "sessionwise"

    def __post_init__(self) -> None:
        check_device_name(self.resources.device)
        if self.skull_strip_mode not in get_args(StripMode):
            raise UsageError(f"the strip mode {self.skull_strip_mode!r} is not auto, force or skip")

    @property
    def labelled(self) -> str:
        """The name of the result whose labels are published."""
        return "custom" if self.model.custom else "restored"
