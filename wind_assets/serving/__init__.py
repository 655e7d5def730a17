"""Models in service: adapting them to farms, choosing champions, issuing forecasts and scoring those."""
