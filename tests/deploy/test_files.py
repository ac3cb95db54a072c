"""What the tools' own checkers say of the files that cannot be run without a Docker engine, systemd or a cluster."""

import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from tests.deploy.stack import DEPLOY, ROOT, run
from tests.servers import find
from twin.cli.main import twin

IMAGE = f"plant-twin:{tomllib.loads((ROOT / 'pyproject.toml').read_text())['project']['version']}"


def options_of(words):
    """As the program reads them. It raises at a flag that it does not know."""
    return twin.commands[words[0]].make_context(words[0], words[1:]).params


def test_the_dockerfile_passes_hadolint_and_copies_only_what_it_is_sent():
    run(find("hadolint"), "--failure-threshold", "style", ROOT / "Dockerfile")
    lines = re.findall(r"^COPY (?!--from)(?:--\S+ )*(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    copied = {name for line in lines for name in line.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert copied > set(packages["packages"])
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_every_container_is_pinned_confined_and_published_on_loopback_alone(stack):
    for name, service in stack.services.items():
        own = name in ("twin", "accounts")
        assert service["image"] == IMAGE if own else re.search(r":v?\d+\.\d+\.\d+$", service["image"]), name
        assert own or service["user"] not in ("0", "root"), name
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"]), name
        assert {port["host_ip"] for port in service.get("ports", [])} <= {"127.0.0.1"}, name
        given = {secret["target"] for secret in service["secrets"]}
        assert {value for key, value in service.get("environment", {}).items() if "PASSWORD" in key} <= given, name


def test_passwords_are_made_once_and_no_two_are_alike(stack):
    made = [stack.secret(name) for name in stack.config["secrets"]]
    assert len({password for password in made if re.fullmatch("[0-9a-f]{48}", password)}) == len(made)
    assert (stack.folder / "secrets").stat().st_mode & 0o777 == 0o700
    run(stack.folder / "make-secrets.sh")
    assert [stack.secret(name) for name in stack.config["secrets"]] == made


def test_the_alerting_rules_fire_as_stated_and_name_alarms_that_exist():
    run(find("promtool"), "test", "rules", Path(__file__).with_name("rules_test.yml"))
    patterns = re.findall(r'alarm=~"(.*?)"', (DEPLOY / "prometheus/rules.yml").read_text())
    names = {name.removesuffix("/.+") for pattern in patterns for name in pattern.split("|")}
    assert (
        set() < names <= set(re.findall(r"`(\w+)[`/]", (ROOT / "docs/reference/alarms.md").read_text(encoding="utf-8")))
    )


@pytest.mark.parametrize("unit", ["plant-twin@.service", "plant-twin-backup@.service"])
def test_systemd_accepts_the_units_and_finds_them_confined(unit, tmp_path):
    for path in (DEPLOY / "systemd").iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("/opt/plant-twin", sys.prefix))
    units = [tmp_path / name.replace("@", "@works") for name in (unit, "plant-twin-backup@.timer")]
    assert "plant-twin" not in run(find("systemd-analyze"), "verify", *units).stderr  # a misspelt key is only a warning
    run(find("systemd-analyze"), "security", "--offline=true", "--threshold=15", tmp_path / unit)
    command = re.search(r"^ExecStart=\S+/twin (.*)", (tmp_path / unit).read_text(), re.MULTILINE)[1]
    assert options_of(shlex.split(command.removesuffix("$OPTIONS")))["data"] == Path("%S/plant-twin/%i")


@pytest.mark.parametrize("version", ["1.28", "1.37"])
def test_the_manifests_meet_the_schema_of_kubernetes(version):
    manifests = DEPLOY / "kubernetes/twin.yaml"
    said = run(find("kubernetes-validate"), "--strict", "--kubernetes-version", version, manifests).stdout
    objects = list(yaml.safe_load_all(manifests.read_text()))
    assert said.count(" passed ") == len(objects)
    pod = objects[0]["spec"]["template"]["spec"]
    assert {container["image"] for container in pod["initContainers"] + pod["containers"]} == {IMAGE}
    assert options_of(pod["containers"][0]["args"])["port"] == pod["containers"][0]["ports"][0]["containerPort"]
