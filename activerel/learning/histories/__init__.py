"""Active learning where a call is a whole run."""
