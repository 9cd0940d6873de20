"""Results for people to read. Outside text stays text in all of them."""
