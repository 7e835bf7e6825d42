"""The last 30 days of forecasts and readings, as the page shows them and hands them out."""
