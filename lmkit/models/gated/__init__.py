"""The gated mixture, which `train-ensemble` makes."""
