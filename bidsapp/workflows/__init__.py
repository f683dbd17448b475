"""The wiring of the Nipype workflow, and running it."""
