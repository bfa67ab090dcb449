"""The model behind start="auto": structural time series with shocks, averaged by evidence."""
