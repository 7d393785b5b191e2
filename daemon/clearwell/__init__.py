"""Clearwell's decisions. Nothing here touches a socket, a file, a clock or EPANET."""
