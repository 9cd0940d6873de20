"""A certificate authority for one run. Its key never leaves memory, and it can vouch only for given names."""

import secrets
import ssl
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path
from tempfile import TemporaryDirectory

from cachetools import LRUCache
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_CLOCK_SKEW, _LIFETIME = timedelta(days=1), timedelta(days=365)
_EVERY_ADDRESS = [x509.IPAddress(ip_network(everything)) for everything in ("0.0.0.0/0", "::/0")]
_PEM = serialization.Encoding.PEM


class Authority:
    """Issues the certificates with which the run's proxy answers as a model's host."""

    def __init__(self, names: Iterable[str]) -> None:
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = _distinguished_name(f"bats-mcp run {secrets.token_hex(4)}")
        self._contexts: LRUCache[str, ssl.SSLContext] = LRUCache(64)
        permitted = [_subtree_of(name) for name in names]
        # A kind of name that the constraints do not mention would be allowed.
        names_an_address = any(isinstance(each, x509.IPAddress) for each in permitted)
        constraints = x509.NameConstraints(permitted, None if names_an_address else _EVERY_ADDRESS)
        self.certificate = (
            self._builder(self._name, self._key, signs_certificates=True)
            .add_extension(constraints, critical=True)
            .sign(self._key, hashes.SHA256())
            .public_bytes(_PEM)
        )

    def server_context(self, name: str) -> ssl.SSLContext:
        """Return the TLS context that answers as this host."""
        if name not in self._contexts:
            self._contexts[name] = self._new_context(name)
        return self._contexts[name]

    def _new_context(self, name: str) -> ssl.SSLContext:
        key, address = ec.generate_private_key(ec.SECP256R1()), _as_an_address(name)
        certificate = (
            self._builder(_distinguished_name("bats-mcp run"), key, signs_certificates=False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
            .add_extension(
                x509.SubjectAlternativeName([x509.IPAddress(address) if address else x509.DNSName(name)]),
                critical=False,
            )
            .sign(self._key, hashes.SHA256())
        )
        context, password = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), secrets.token_bytes(32).hex().encode()
        context.set_alpn_protocols(["http/1.1"])
        encryption = serialization.BestAvailableEncryption(password)
        encrypted_key = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, encryption)
        with TemporaryDirectory() as folder:  # Python loads a key only from a file.
            (file := Path(folder, "host.pem")).write_bytes(certificate.public_bytes(_PEM) + encrypted_key)
            context.load_cert_chain(file, password=password)
        return context

    def _builder(
        self, subject: x509.Name, key: ec.EllipticCurvePrivateKey, *, signs_certificates: bool
    ) -> x509.CertificateBuilder:
        now = datetime.now(UTC)
        usage = x509.KeyUsage(
            digital_signature=True,
            key_cert_sign=signs_certificates,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        )
        basic = x509.BasicConstraints(ca=signs_certificates, path_length=0 if signs_certificates else None)
        issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - _CLOCK_SKEW)
            .not_valid_after(now + _LIFETIME)
            .add_extension(basic, critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(issuer_key, critical=False)
        )


def _distinguished_name(organisation: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, organisation)])


def _as_an_address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None


def _subtree_of(name: str) -> x509.GeneralName:
    address = _as_an_address(name)
    return x509.IPAddress(ip_network(address)) if address else x509.DNSName(name)
