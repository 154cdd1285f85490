"""What all models share: the statsmodels bridge, results, intervals and summaries."""
