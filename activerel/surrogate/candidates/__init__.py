"""The candidate models of an output, their priors, and the posterior of the hyperparameters of each."""
