"""The BATS method, free of any network, database or protocol."""
