"""What the gateway writes into an entry's detail, besides the provider's usage."""

LANDED = "landed"
"""Names the conversation whose last turn this was."""
ALLOWANCES = "allowances"
"""What kept the request's worst case from being a true bound."""
EXCESS = "excess"
SUBSCRIPTION = "subscription"
