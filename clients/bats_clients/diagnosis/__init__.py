"""What `doctor` shows and checks."""
