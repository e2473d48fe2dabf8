"""Evaluators: every value of g comes through one, and it counts the calls."""

from activerel.evaluation.evaluator import Evaluator, Response
from activerel.evaluation.model import ModelEvaluator

__all__ = ["Evaluator", "ModelEvaluator", "Response"]
