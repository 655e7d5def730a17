"""How much of a farm can produce: as its owner states it, and as its power shows it."""
