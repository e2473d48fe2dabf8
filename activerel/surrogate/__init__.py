"""The Gaussian-process surrogate. Torch loads on first use."""

from activerel.surrogate.adapters.regressor import Regressor
from activerel.surrogate.averaged import Averaged
from activerel.surrogate.candidates.priors import Priors
from activerel.surrogate.evaluator import SurrogateEvaluator
from activerel.surrogate.most_likely import MostLikely
from activerel.surrogate.surrogate import Surrogate, Trainer

__all__ = ["Averaged", "MostLikely", "Priors", "Regressor", "Surrogate", "SurrogateEvaluator", "Trainer"]
