"""Forecasts of several farms and hours together: scenarios, totals and the outlook for a day."""
