"""How demands keep a path. Each mode is a `base.Routing`."""
