"""Motion in real time: `evolve` and `release`."""
