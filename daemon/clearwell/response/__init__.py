"""Response planning: which hydrants to open, valves to close and pumps to force, and when.

`planner.plan_response` returns only plans that EPANET has replayed: limits held, no consumer cut off,
no tank drained, and no more contaminant consumed than with no action. Every action ends.
"""
