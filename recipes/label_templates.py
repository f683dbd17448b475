"""Label the two default templates with the shipped models, and store that in the package."""

import torch

from bidsapp.dataset.target_files import SHIPPED_TARGETS, origin_of, write_target
from bidsapp.dataset.targets import describe_template
from bidsapp.dataset.templates import DEFAULT_SPACE, find_templates
from bidsapp.installed import BUILT_IN_SPACE, built_in_template
from bidsapp.models.devices import Device


@torch.no_grad()
def main() -> None:
    (default,), _ = find_templates([DEFAULT_SPACE])
    for space, image in ((DEFAULT_SPACE, default.image), (BUILT_IN_SPACE, built_in_template())):
        # Both are too large to be an infant's, so a scan's own model has no say.
        target = describe_template(image, "adult", Device())
        write_target(target, origin_of(image), SHIPPED_TARGETS / f"{space}.npz")
        print(space, target.model, target.measures)


if __name__ == "__main__":
    main()
