"""Real clusters, as the columns of `set_bins` and `insert`."""

import numpy as np
from pyarrow import csv


def table(real_data, name):
    return csv.read_csv(real_data / f"placement/{name}.csv").to_pydict()


def ceph(real_data):
    disks, groups = table(real_data, "ceph-osds"), table(real_data, "ceph-pgs")
    current = np.column_stack([groups[f"osd{at}"] for at in (1, 2, 3)])
    bins = {"bins": disks["osd"], "capacities": disks["capacity"], "zones": disks["host"]}
    return bins, {"items": np.array(groups["pg"]), "current": current}
