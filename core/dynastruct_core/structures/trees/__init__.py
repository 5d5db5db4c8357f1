"""The `trees` kind: Blandford and Blelloch's cardinal trees (section 7), whose nodes are labels.

    label >> 3 -> group: | which of 8 nodes exist | each one's parent and slot | links to children elsewhere |
    spill:  (parent, slot, child), for the links that a full group cannot hold
    values: a second array, by label

Read `groups` (the record), `batches` (the kernels), `shape` (their memory), then `structure`.
"""
