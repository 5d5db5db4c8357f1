"""`traffic` routing: one path for each demand, with the busiest link as idle as can be found.

    routing              volumes and capacities, beside the stored paths
      ledger             the links' loads, summed exactly
      placing            paths for the demands that have none
      optimizing         better paths for those that have one
      bounding           lengths that prove how busy the busiest link must be
        flows            a working copy of demands and their paths
          trees          shortest paths within the limit on stretch
            arcs         a working copy of the links, and the potential that all of this lowers

Everything is planned on the working copies and stored afterwards, so a dry run is the plan alone.
"""
