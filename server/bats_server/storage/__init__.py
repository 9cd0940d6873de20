"""What is kept on disk beside the ledger: the cache, paid copies and spooled settlements."""
