"""Keeping a lake in service: taking files in, the record of forecasts, live scores, alerts and status."""
