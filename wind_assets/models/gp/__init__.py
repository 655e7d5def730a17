"""The Gaussian-process experts of the regimes."""
