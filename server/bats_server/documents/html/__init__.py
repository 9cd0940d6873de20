"""HTML in two steps: `render` writes down all that a page shows, and `choose` says which part comes first."""
