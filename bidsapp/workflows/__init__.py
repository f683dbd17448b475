"""The wiring: one builder for each stage of the pipeline, and those that join them."""
