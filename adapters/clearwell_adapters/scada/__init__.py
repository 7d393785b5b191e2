"""A site's SCADA as it is: its own topics, fields, units and tags, and descriptions of ours.

A mapping that cannot work is refused when the config is read. One bad tag never loses the rest of a
message. Nothing is mapped out that Clearwell's own topics do not say, so the control modes hold here too.
"""
