"""Ways to give each edge to one of its ends, for the kinds that keep a load or an out-degree low.

all edges at once:   `selfless`, on a `bucket_queue`          allocators, cuckoo tables
one edge at a time:  `walk`, from the end that `union_find`   forests, cuckoo tables
                     or `rank_tree` finds in the lesser tree
"""
