"""One module for each step of the pipeline: typed arguments in, one frozen result out."""
