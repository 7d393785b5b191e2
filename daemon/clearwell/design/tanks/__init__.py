"""The front of cost against reliability over the tanks' initial levels."""
