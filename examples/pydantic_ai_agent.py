"""A pydantic-ai shop assistant whose whole conversation shares one cap on tool calls."""

from pydantic_ai import Agent

from bats_policies import BudgetTracker

ORDERS = {"A1": "shipped", "B2": "packing"}


def order_status(order: str) -> str:
    """Look up an order by its number."""
    return ORDERS.get(order, "no such order")


async def can_cancel(order: str) -> bool:
    """Whether an order can still be cancelled."""
    return ORDERS.get(order) == "packing"


def converse(model, customer_lines, budget="total=10"):
    tracker = BudgetTracker(budget)
    agent = Agent(
        model, instructions=tracker.guideline, tools=[tracker.wrap(order_status), tracker.wrap(can_cancel)]
    )
    history = []
    for line in customer_lines:
        result = agent.run_sync(line, message_history=history)
        history = result.all_messages()
        yield result.output
