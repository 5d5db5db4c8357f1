"""The `meshes` kind: Blandford and Blelloch's simplicial meshes (Figure 2), whose vertices are labels.

    vertex >> 3 -> group: | 8 lengths | record | record | ... |
    record: | neighbours, as gaps | a bitmap of neighbours for each simplex that it owns |
    spill:  (face, opposite vertex, orientation), for what a full record cannot hold

Read `records`, `batches` (the kernels), `simplices` (their memory), then `structure`.
"""
