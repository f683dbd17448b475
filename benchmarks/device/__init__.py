"""One check of a GPU, in use and in training, beside the CPU. docs/gpus.md describes it."""
