"""EPANET, the only hydraulic solver and the reference for water quality. Units become metric here."""
