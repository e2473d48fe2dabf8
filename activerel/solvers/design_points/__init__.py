"""The search for design points in standard normal space, over time and failure modes. Every family uses it."""
