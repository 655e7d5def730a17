"""The `Forecaster` protocol, its implementations and the features they share."""
