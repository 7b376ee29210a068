"""The sampling loop of the Pitman-Yor models: chains, checkpoints and tuning."""
