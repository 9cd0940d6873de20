"""Our own HTTP requests: bounded, rate-limited, and retried only when that cannot cost twice."""
