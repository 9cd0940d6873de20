"""The one metering path: resolve the session, reserve, work, settle, append the block."""
