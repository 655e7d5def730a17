"""What is made from the farms' forecasts: scenarios, portfolio totals, outlooks and market files."""
