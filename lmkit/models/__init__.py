"""The kinds of model. Code outside this package uses them through `base.Predictor`."""
