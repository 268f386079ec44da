import subprocess

from tests.support import program


def self_signed(folder):
    """Return the paths of a key and of its certificate, which is good for 127.0.0.1."""
    key, certificate = folder / "key", folder / "certificate"
    request = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(
        [program("openssl"), "req", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    return key, certificate
