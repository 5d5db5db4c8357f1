"""Routing on a semi-hypercube under failures, after Haeupler and Roeyskoe.

    traffic              the structure of a router that carries traffic, which extends
    structure            users' names for demands; `stats` and `guarantees` describe an instance
      modes/             how a demand gets and keeps its path: sticky, shortest, balanced, embedded, traffic
        cube/ network/   the two spaces, and what a failure does to each
          paths/         demand 7: 0 -> 12 -> 15, as stops that are also listed at their vertices
            space/       vertices, ports and failures

Read `space/geometry` and `paths/pool` first, then `modes/base` and the simplest mode, `modes/shortest`.
"""
