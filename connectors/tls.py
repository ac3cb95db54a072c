"""Sets up TLS for the twin's connections, and explains why a handshake failed.

Throughout, ``variables`` is the prefix of the environment variables, such as ``TWIN_MQTT``.
"""

from __future__ import annotations

import os
import ssl

from connectors.endpoints import secret
from connectors.errors import InputError

# OpenSSL's verification errors (x509_vfy.h).
_NOT_YET_VALID = 9
_EXPIRED = 10
_WRONG_NAME = (62, 64)  # host name, IP address
# Flaws that count only under VERIFY_X509_STRICT, which Python sets from 3.13 on, and how to fix each.
_NEW_AUTHORITY = (
    "issue the CA's certificate again, with the same key, name and -days, adding to openssl req -x509 the options"
    " -addext keyUsage=critical,keyCertSign,cRLSign -addext basicConstraints=critical,CA:TRUE"
)
_STRICT_FLAWS = {
    85: "issue the server's certificate again, with the extension authorityKeyIdentifier=keyid",
    86: "issue the CA's certificate again, with the extension subjectKeyIdentifier=hash",
    89: _NEW_AUTHORITY,  # its basic constraints are not marked critical
    92: _NEW_AUTHORITY,  # it has no key usage
}


def tls_context(variables: str) -> ssl.SSLContext:
    """A verifying context from ``_CA_FILE`` and, for a client certificate, _CERT_FILE, _KEY_FILE and _KEY_PASSWORD."""
    authority = os.environ.get(f"{variables}_CA_FILE") or None
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"Check that {variables}_CA_FILE names a PEM file: {error}") from None
    if certificate := os.environ.get(f"{variables}_CERT_FILE"):
        _load_client_certificate(context, certificate, variables)
    return context


def _load_client_certificate(context: ssl.SSLContext, certificate: str, variables: str) -> None:
    key = os.environ.get(f"{variables}_KEY_FILE") or None
    variable = f"{variables}_KEY_PASSWORD"
    encrypted = False

    def password() -> str:
        """Called only for an encrypted key. Without it OpenSSL would prompt on the terminal, and wait."""
        nonlocal encrypted
        encrypted = True
        if given := secret(variable):
            return given
        raise InputError(f"The key {key or certificate} is encrypted. Set {variable} or {variable}_FILE.")

    try:
        context.load_cert_chain(certificate, key, password)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"The key {key or certificate} does not belong to {variables}_CERT_FILE.") from None
        if encrypted:
            raise InputError(f"{variable} is not the password of the key {key or certificate}.") from None
        raise InputError(f"Check that {variables}_CERT_FILE and {variables}_KEY_FILE name PEM files: {error}") from None


def tls_failure(error: BaseException | None, variables: str) -> str | None:
    """What went wrong with TLS and what to do, or None if neither the error nor what led to it is about TLS."""
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    if error is None or isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):  # a closed connection
        return None
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); {_advice(error.verify_code, variables)}"
    reason = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
    if "alert" in reason and ("certificate" in reason or "unknown ca" in reason):
        return f"it wants a client certificate that it trusts ({reason}); check {variables}_CERT_FILE and _KEY_FILE"
    return f"TLS failed ({reason}); check that this port speaks TLS 1.2 or newer"


def _advice(code: int, variables: str) -> str:
    if code in _STRICT_FLAWS:
        return f"Python 3.13 and later insist on this, so {_STRICT_FLAWS[code]}"
    if code in _WRONG_NAME:
        return "use a name in the URL that the certificate lists under subjectAltName"
    if code in (_NOT_YET_VALID, _EXPIRED):
        return "check this machine's clock, and the dates of the server's and the CA's certificates"
    return f"check that {variables}_CA_FILE names the certificate of the CA that issued it"
