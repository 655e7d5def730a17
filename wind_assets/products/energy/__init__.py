"""A farm's mean annual energy from a short record and years of wind, and where its energy was lost."""
