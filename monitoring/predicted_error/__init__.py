"""The predicted-error watch: how wrong tonight's forecasts are likely to be."""
