"""PDF text in reading order. PDFium is not thread-safe, so this runs in a worker process."""
