"""The daemon's process: it carries events to the machine and the machine's outputs to the world.

One thread owns the machine, the store and the broker's socket. In each turn it takes what has arrived,
commits it with all that followed from it, and only then acknowledges and publishes. Solves run in a
process of their own; other threads reach the loop through its mailbox alone.
"""
