"""The bridge from a step to a Nipype node."""
