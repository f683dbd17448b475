"""One module per command: arguments in, errors to exit codes."""
