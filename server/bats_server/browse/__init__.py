"""Reading pages: URLs as models write them, the address guard, fetching and remote readers."""
