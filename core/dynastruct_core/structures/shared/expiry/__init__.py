"""Keys that expire, for both maps.

    entries      key -> value         the map itself, which knows nothing of time
    timetable    key <-> slot         only for keys that have a time
                 deadlines[slot]      with the soonest of each block of slots, to find what is due

A key is hidden from the moment that it is due, and removed later, a few thousand at a time. Read
`expiring_map`, then `timetable`.
"""
