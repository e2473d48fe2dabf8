"""The Gaussian-process surrogate. Torch loads on first use."""
