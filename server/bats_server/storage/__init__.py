"""What is kept on disk beside the ledger: the cache, paid copies, the corpus index and spooled notes."""
