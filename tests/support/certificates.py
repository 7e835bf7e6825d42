"""A throw-away certificate authority."""

import subprocess


def issue(folder, name, issuer=None, address="127.0.0.1"):
    """Writes `<name>.crt` and `<name>.key`. With no issuer it is an authority."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"]
    if issuer:
        command += ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"]
        command += [
            "-addext",
            f"subjectAltName=IP:{address}",
            "-addext",
            "basicConstraints=CA:false",
        ]
    else:
        command += ["-addext", "keyUsage=critical,keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
