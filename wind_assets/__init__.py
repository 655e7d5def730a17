"""Power forecasts for new wind farms, transferred from farms that have history."""
