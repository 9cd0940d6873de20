"""What is kept on disk and can be lost without harm: the cache, paid copies and the corpus index."""
