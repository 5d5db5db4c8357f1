"""A drawing for each kind that has its own, in a module of the kind's name. The others share `compact`."""
