"""Turns readings into alarms, and into evidence for locating a source.

Causal: an alarm depends only on earlier readings. Memory per signal is bounded, the same readings always
give the same alarms and ids, and a restored snapshot carries on exactly where it stopped.
Start at `detector.Detector`.
"""
