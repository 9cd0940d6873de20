"""Every unit and every cent, and the counters that admit or refuse the next call."""
