"""Methods that count failing paths: Monte Carlo, importance sampling and subset simulation."""
