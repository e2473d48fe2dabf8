"""One Gaussian process: its features, kernel, warp, likelihood and prediction."""
