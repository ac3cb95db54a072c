"""Private certificate authorities and client keys, against real Mosquitto and InfluxDB."""

import re
import ssl
import subprocess

import pytest
import trustme

from connectors.errors import InputError
from connectors.influx.client import Influx, UnavailableError
from connectors.tls import tls_context
from tests.servers import InfluxServer, Mosquitto, eventually, find

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1"


def openssl(folder, command):
    subprocess.run([find("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """As in mosquitto-tls(7): a CA without key usage, and a client whose key is encrypted."""
    folder = tmp_path_factory.mktemp("certificates")
    (folder / "names").write_text("subjectAltName = IP:127.0.0.1\nauthorityKeyIdentifier = keyid\n")
    openssl(folder, f"req -x509 {NEW_KEY} -nodes -subj /CN=Works -extensions v3_ca -keyout ca.key -out ca.crt")
    for name, protection in {"server": "-nodes", "client": "-passout pass:s3cret"}.items():
        openssl(folder, f"req {NEW_KEY} {protection} -subj /CN={name} -keyout {name}.key -out {name}.csr")
        signing = "-CA ca.crt -CAkey ca.key -CAcreateserial -extfile names"
        openssl(folder, f"x509 -req -in {name}.csr {signing} -out {name}.crt")
    (folder / "server.pem").write_text((folder / "server.crt").read_text() + (folder / "server.key").read_text())
    return folder


def set_strictness(monkeypatch, strict):
    """As Python does from 3.13 on, or as it did before."""
    create = ssl.create_default_context

    def create_context(**options):
        context = create(**options)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if strict:
            context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_context)


def start_broker(launch, files, *more):
    settings = [f"cafile {files}/ca.crt", f"certfile {files}/server.crt", f"keyfile {files}/server.key", *more]
    return f"mqtts://127.0.0.1:{launch(Mosquitto, settings=settings).port}"


def fault_with(broker, words):
    return eventually(lambda: words in (fault := broker.fault or "") and fault, 20)


def follow_advice(fault, files, folder):
    options = " ".join(re.findall(r"-addext \S+\w", fault))
    openssl(folder, f"req -x509 -key {files}/ca.key -subj /CN=Works {options} -out new-ca.crt")
    return str(folder / "new-ca.crt")


def test_a_brokers_ca_without_key_usage_is_explained_and_the_advice_works(
    files, launch, connect_broker, monkeypatch, tmp_path
):
    set_strictness(monkeypatch, True)
    url = start_broker(launch, files)
    monkeypatch.setenv("TWIN_MQTT_CA_FILE", f"{files}/ca.crt")
    fault = fault_with(connect_broker(url), "CA cert does not include key usage extension")
    assert "Python 3.13" in fault
    monkeypatch.setenv("TWIN_MQTT_CA_FILE", follow_advice(fault, files, tmp_path))
    broker = connect_broker(url)
    eventually(lambda: broker.listening, 20)


def test_influxdbs_ca_without_key_usage_is_explained_and_the_advice_works(files, launch, monkeypatch, tmp_path):
    set_strictness(monkeypatch, True)
    url = launch(InfluxServer, certificate=files / "server.pem").url
    monkeypatch.setenv("TWIN_INFLUX_CA_FILE", f"{files}/ca.crt")
    with pytest.raises(UnavailableError, match=r"does not include key usage extension.*Python 3\.13") as refusal:
        Influx(url).write(["readings value=1.5 1"])
    with pytest.raises(UnavailableError, match="does not include key usage extension"):
        Influx(url).query("SELECT * FROM readings")
    monkeypatch.setenv("TWIN_INFLUX_CA_FILE", follow_advice(str(refusal.value), files, tmp_path))
    Influx(url).write(["readings value=1.5 1"])
    assert b"1.5" in Influx(url).query("SELECT * FROM readings")


def test_another_ca_and_another_name_are_told_apart(files, launch, connect_broker, monkeypatch, tmp_path):
    set_strictness(monkeypatch, False)
    url = start_broker(launch, files)
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    monkeypatch.setenv("TWIN_MQTT_CA_FILE", str(tmp_path / "other.pem"))
    fault_with(connect_broker(url), "check that TWIN_MQTT_CA_FILE names the certificate of the CA that issued it")
    monkeypatch.setenv("TWIN_MQTT_CA_FILE", f"{files}/ca.crt")
    fault_with(connect_broker(url.replace("127.0.0.1", "localhost")), "Hostname mismatch")


def test_an_encrypted_client_key_opens_a_broker_that_wants_a_certificate(
    files, launch, connect_broker, monkeypatch, tmp_path
):
    set_strictness(monkeypatch, False)
    url = start_broker(launch, files, "require_certificate true")
    monkeypatch.setenv("TWIN_MQTT_CA_FILE", f"{files}/ca.crt")
    fault_with(connect_broker(url), "client certificate")
    (tmp_path / "password").write_text("s3cret\n")
    monkeypatch.setenv("TWIN_MQTT_CERT_FILE", f"{files}/client.crt")
    monkeypatch.setenv("TWIN_MQTT_KEY_FILE", f"{files}/client.key")
    monkeypatch.setenv("TWIN_MQTT_KEY_PASSWORD_FILE", str(tmp_path / "password"))
    broker = connect_broker(url)
    eventually(lambda: broker.listening, 20)


@pytest.mark.parametrize("prefix", ["TWIN_MQTT", "TWIN_INFLUX"])
@pytest.mark.parametrize(
    ("key", "password", "words"),
    [
        ("client.key", "", "is encrypted. Set {}_KEY_PASSWORD or"),
        ("client.key", "wrong", "{}_KEY_PASSWORD is not the password of the key"),
        ("client.key", "x" * 2_000, "{}_KEY_PASSWORD is not the password of the key"),
        ("server.key", "", "does not belong to {}_CERT_FILE"),
        ("absent.key", "s3cret", "{}_KEY_FILE name PEM files"),
    ],
    ids=["no password", "wrong password", "overlong password", "another key", "no file"],
)
def test_a_client_key_that_cannot_be_used_is_a_clear_error(files, monkeypatch, prefix, key, password, words):
    monkeypatch.setenv(f"{prefix}_CERT_FILE", f"{files}/client.crt")
    monkeypatch.setenv(f"{prefix}_KEY_FILE", f"{files}/{key}")
    monkeypatch.setenv(f"{prefix}_KEY_PASSWORD", password)
    with pytest.raises(InputError, match=words.format(prefix)):
        tls_context(prefix)
