"""The engine of a cluster. docs/cluster.md describes it from outside.

    front end (`engine`) --- which hosts have this name? ---> the one `directory`, which tends the `fleet`
              |
              +--- rows, split by `shards` ---> a `host` on each node, which is a local engine and its folder

The directory and the hosts are actors of a `runtime`. Only `ray_runtime`, `connecting` and `node` import Ray.
"""

REGISTER_FILE = "directory.sqlite"
"""In a cluster's data folder, and in no other."""
