"""Multiple-choice allocation: the algorithms of Cain, Sanders and Wormald, and the exact optimum."""
