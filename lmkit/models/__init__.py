"""The kinds of model, and what is done with any of them."""
