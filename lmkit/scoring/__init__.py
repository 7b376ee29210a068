"""Using a model: scores, perplexity, predictions and samples."""
