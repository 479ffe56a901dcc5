"""What the data say without a model, and how far each fit is from that."""
