"""Maximum likelihood, for one sample or a block of them."""
