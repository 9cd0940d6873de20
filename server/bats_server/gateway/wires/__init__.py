"""The wire formats. Each says where its requests and replies keep what the gateway needs."""
