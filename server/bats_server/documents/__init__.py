"""Bytes to readable text, for pages and corpus files alike."""
