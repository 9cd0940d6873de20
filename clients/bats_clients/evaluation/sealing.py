"""How the sessions of an encrypted data set are known, so that no listing gives its text away."""

SEALED_PREFIX = "eval-encrypted-"
