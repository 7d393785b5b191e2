"""The live loop as a state machine: events in, messages out, with time as an argument.

The same snapshot and the same events give the same outputs, so the daemon, a replay and a drill
all run this code. Handling an event is quick; whatever is slow leaves as a job for `solve`.
"""
