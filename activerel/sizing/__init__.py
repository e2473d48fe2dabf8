"""The cheapest design that meets a target reliability."""

from activerel.sizing.design import Design, design

__all__ = ["Design", "design"]
