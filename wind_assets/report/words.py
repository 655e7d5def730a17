"""The report's words for the code's names, and its way of writing a number."""

_MODELS = {
    "regime_gp": "regime experts",
    "boosted": "boosted trees",
    "neural": "neural network",
    "hub": "model hub",
    "transformer": "Transformer",
    "local_boosted": "local trees",
    "chronos": "Chronos-2",
    "own_trees": "own trees",
    "grnn": "kernel regression",
    "ar12": "autoregression",
    "4dvar": "4D-Var",
    "kernel_dressing": "kernel dressing",
    "mapping_network": "mapping network",
}


def model_in_words(name: object) -> str:
    return _MODELS.get(str(name), str(name))


def in_decimals(value: float) -> str:
    """Three digits, and never an exponent."""
    return f"{value:.{4 if abs(value) < 0.1 else 3 if abs(value) < 1 else 2 if abs(value) < 10 else 1}f}"
