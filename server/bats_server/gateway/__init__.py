"""The model gateway: it stands between any agent and its provider, and meters every request."""
