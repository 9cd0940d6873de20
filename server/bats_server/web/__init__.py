"""Serving over HTTP: who may come in, health and metrics."""
