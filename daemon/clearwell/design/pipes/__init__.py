"""Least-cost pipe diameters from a price list, under limits on pressure, resilience and chlorine."""
