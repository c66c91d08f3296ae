"""What examines a result: the filter, residuals, forecasts, influence and efficiency."""
