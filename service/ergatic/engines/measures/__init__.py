"""One scalar of a model as a function of its parameters: values, batches of values, and derivatives."""

from ergatic.engines.measures.function import MeasureFunction
from ergatic.engines.measures.results import Measured

__all__ = ["MeasureFunction", "Measured"]
