"""Strategies: ways to simulate and to optimise a study."""

from trunkline_strategies.design import Hierarchical, Integrated
from trunkline_strategies.newton import Newton
from trunkline_strategies.nlp import Nlp
from trunkline_strategies.piecewise import Piecewise

TRUNKLINE_API = 1
__all__ = ["Hierarchical", "Integrated", "Newton", "Nlp", "Piecewise"]
