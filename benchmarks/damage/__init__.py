"""Kinds of damage, each in about four grades: those that set the limits, and those that test them.

Whoever changes a sign for the sake of a held-out kind moves all of those, and writes new ones.
"""

from collections.abc import Callable

from benchmarks.damage import converters, scanner, tools
from benchmarks.damage.head import Head
from bidsapp.imaging.grids.volume import Volume

Kinds = dict[Callable[[Head, float], Volume], tuple[float, ...]]

FITTED: Kinds = {
    scanner.noise: (0.06, 0.1, 0.16, 0.25),
    scanner.ghosts: (0.2, 0.3, 0.45, 0.6),
    scanner.bias: (4, 10, 30, 100),
    scanner.metal: (15, 22, 30, 40),
    scanner.thick_slices: (2, 3, 4, 6),
    scanner.short_view: (5, 10, 20, 35),
    converters.lost_slices: (0.02, 0.05, 0.1, 0.2),
    converters.shuffled_slices: (4, 8, 15, 30),
    converters.unscaled_slices: (0.04, 0.08, 0.15, 0.3),
    converters.saturated: (1.0, 0.92, 0.85, 0.75),
    converters.gamma: (0.3, 0.5, 2, 3),
    converters.wrong_size: (0.7, 0.83, 1.2, 1.4),
    converters.lost_shear: (5, 10, 20, 30),
    converters.exchanged_axes: (0, 1, 2),
    tools.defaced: (0.01, 0.03, 0.05, 0.1),
    tools.bitten_mask: (15, 25, 35, 45),
    tools.sharpened: (1, 2, 3, 5),
    tools.equalised: (0.4, 0.6, 0.8, 1),
    tools.overcorrected: (10, 6, 4, 2.5),
    tools.resliced: (2, 3, 4, 6),
    tools.resampled_often: (1, 2, 4, 8),
    tools.in_template: (0.96, 0.98, 1, 1.02),
    tools.deformed: (1.5, 3, 4.5, 6),
    tools.painted_over: (6, 9, 12, 16),
    scanner.central_noise: (0.1, 0.2, 0.3, 0.5),
    scanner.motion: (1.5, 3, 5, 8),
    scanner.interleaved_motion: (1, 2, 3, 5),
    scanner.spike: (0.1, 0.2, 0.3, 0.5),
    scanner.zipper: (4, 8, 15, 30),
    scanner.fold_over: (0.95, 0.9, 0.82, 0.75),
    scanner.dead_coil: (20, 30, 45, 60),
    scanner.distortion: (0.02, 0.05, 0.1, 0.15),
    scanner.slab_borders: (0.15, 0.3, 0.45, 0.6),
    scanner.weak_contrast: (0.7, 0.5, 0.35, 0.2),
    scanner.small_matrix: (1.6, 2, 3, 4),
    converters.repeated_slices: (0.02, 0.05, 0.1, 0.3),
    converters.blank_slices: (0.02, 0.04, 0.08, 0.15),
    converters.unfinished: (0.01, 0.03, 0.08, 0.2),
    converters.rolled: (5, 10, 20, 40),
    converters.wrapped_bytes: (1.2, 1.1, 1.03, 0.95),
    converters.few_levels: (12, 8, 5, 3),
    converters.jpeg: (40, 20, 10, 5),
    converters.wrong_spacing: (0.67, 0.83, 1.2, 1.5),
    tools.blurred_face: (0.02, 0.05, 0.1, 0.2),
    tools.tight_mask: (1, 2, 3, 5),
    tools.thresholded: (0.3, 0.45, 0.55, 0.65),
    tools.smoothed: (0.6, 0.9, 1.3, 2),
    tools.misaligned_mean: (1, 2, 3, 5),
}
HELD_OUT: Kinds = {
    scanner.fat_shift: (5, 10, 15, 25),
    scanner.contrast_agent: (0.4, 0.8, 1.3, 2),
    scanner.pulsation: (0.15, 0.3, 0.5, 0.8),
    scanner.undersampled: (0.7, 0.5, 0.35, 0.2),
    scanner.long_echo_train: (5, 20, 100, 1000),
    scanner.failed_inversion: (20, 35, 50, 65),
    scanner.early_inversion: (0.2, 0.35, 0.5, 0.65),
    scanner.saturation_band: (5, 12, 20, 35),
    scanner.divided_inversions: (0.1, 0.2, 0.3, 0.45),
    scanner.moved_between_slabs: (2, 4, 6, 10),
    converters.overlapping_slabs: (2, 5, 10, 20),
    converters.reversed_runs: (2, 3, 5, 10),
    converters.mixed_echoes: (0.03, 0.1, 0.25, 0.5),
    converters.windowed: (1, 0.7, 0.5, 0.3),
    converters.wrong_pixels: (0.75, 0.88, 1.14, 1.33),
    converters.corrupt_blocks: (1, 2, 4, 8),
    tools.shifted_mask: (3, 5, 8, 12),
    tools.holed_mask: (0.01, 0.03, 0.06, 0.12),
    tools.median_filtered: (2, 3, 4, 5),
    tools.in_blocks: (2, 3, 4, 5),
    tools.locally_equalised: (30, 15, 8, 4),
    tools.refaced: (0.01, 0.03, 0.06, 0.12),
    tools.turned_in_its_box: (15, 25, 35, 45),
    tools.mean_with_mirror: (0.1, 0.2, 0.35, 0.5),
}
