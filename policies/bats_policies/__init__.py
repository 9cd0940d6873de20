"""The BATS method, free of any network, database or protocol. Only the names in `__all__` are public."""

from bats_policies.tracker import BudgetSpentError, BudgetTracker

__all__ = ["BudgetSpentError", "BudgetTracker"]
