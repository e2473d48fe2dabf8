"""Evaluators, through which every value of g comes; external models, the store of calls, and workers."""

from activerel.evaluation.command import Command
from activerel.evaluation.evaluator import Evaluator, Response
from activerel.evaluation.model import ModelEvaluator
from activerel.evaluation.outputs import Output
from activerel.evaluation.store import Store
from activerel.evaluation.umbridge import UMBridge

__all__ = ["Command", "Evaluator", "ModelEvaluator", "Output", "Response", "Store", "UMBridge"]
