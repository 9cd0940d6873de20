"""The variables that tell programs which certificate authorities to trust."""

CA_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
"""Each names a file that replaces the usual roots."""
NODE_CA_VARIABLE = "NODE_EXTRA_CA_CERTS"
"""Names a file that adds to the usual roots."""
