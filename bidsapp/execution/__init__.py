"""Running Nipype: its plugins, the machine's resources, the log."""
