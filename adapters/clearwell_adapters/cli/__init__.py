"""The command line, which wires the adapters to the core."""
