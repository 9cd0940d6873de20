"""Search over a user's own documents, with an index that follows their files."""
