"""From a surrogate to Pf: failure regions, sweeps over paths, posterior draws and the interval."""
