"""An output as the least or the greatest of several smooth pieces."""
