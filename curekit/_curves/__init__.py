"""The curves of the data and of a fitted model: how the two compare, and what the model predicts."""
