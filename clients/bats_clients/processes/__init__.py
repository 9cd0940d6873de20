"""Starting this installation as a child, and stopping at Ctrl-C."""
