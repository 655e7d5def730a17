"""What a farm's own data says about it: its wind, its curves and its neighbours."""
