"""All that the clients may use of the server, by topic. It is not public, and can change with them.

The topics are separate modules so that a command loads only what it needs.
"""
