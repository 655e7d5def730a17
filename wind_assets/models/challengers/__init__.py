"""Other published approaches, which compete with the ensemble in the backtest and for promotion."""
