"""Our own HTTP requests: bounded, paced, and retried only when that cannot cost twice."""
