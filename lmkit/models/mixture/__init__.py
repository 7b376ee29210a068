"""Linear mixtures of models: exact, and merged into one back-off model."""
