"""Controllers that run on the board: their parameter table, its compilation, and its monitoring from the PC."""
