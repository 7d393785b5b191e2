"""Offline studies that harden the network which the daemon guards: tank levels and pipe sizes."""
