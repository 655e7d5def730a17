"""The cold-start backtest, scores and the published study."""
