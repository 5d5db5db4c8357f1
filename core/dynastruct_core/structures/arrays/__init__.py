"""Arrays in which each value takes only its own bits."""
