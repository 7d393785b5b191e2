"""The network as plain metric arrays: its parts, its flows, and what can be done to it."""
