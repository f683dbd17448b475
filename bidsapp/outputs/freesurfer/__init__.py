"""A set in FreeSurfer's layout, for the tools that read nothing else."""
