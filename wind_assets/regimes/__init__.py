"""Source farms, and the weather regimes learned from them."""
