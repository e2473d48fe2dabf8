"""Surrogates from scikit-learn, GPyTorch and BoTorch, and ours as a BoTorch model."""
