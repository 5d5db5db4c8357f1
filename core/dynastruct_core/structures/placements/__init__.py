"""Copies of items in bins that have capacities and zones, kept as even as is possible by the fewest moves.

    item 7:  size, choices, [copy | copy | copy]        bin A: capacity, zone, load
                               |                          |
                               +--- next, previous -------+  three lists: free, listed and pinned copies

A write is planned beside the stored placement, and then committed or dropped; so a dry run is a real plan.
Read `state`, `edits` and `planner` first. Equal sizes are a min-cost flow (`prices`, `chains`, `equal`), and
other sizes a local search (`unequal`) that is held to a bound (`bounds`). `store` has the users' names.
"""
