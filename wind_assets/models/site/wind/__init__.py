"""One wind forecast for a site, from several providers and its own readings."""
