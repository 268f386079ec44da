"""What can be tested with no Docker engine: the files' own install steps, commands and environments."""

import importlib.metadata
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml
from numba.core.caching import _CacheLocator

from tests.support import ROOT, eventually, free_port, program
from tests.support.servers import Nats, OwnServer
from tests.support.services import Client, Process
from tests.support.walks import walk
from uwbtrack.estimation import compiling

pytestmark = [pytest.mark.xdist_group("containers"), pytest.mark.timeout(600)]

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = (ROOT / "docker-compose.yml").read_text()
SECRETS = {"UWBTRACK_TOKEN": "t0ken", "POSTGRES_PASSWORD": "p4ss", "MQTT_PASSWORD": "mq"}
SERVICES = yaml.safe_load(
    re.sub(r"(?<!\$)\$\{(\w+):(?:-([^}]*)|\?[^}]*)\}", lambda m: SECRETS.get(m[1], m[2]), COMPOSE).replace("$$", "$")
)["services"]


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def test_the_compose_file_fits_its_schema_and_opens_nothing_by_default():
    checker = Path(sys.executable).with_name("check-jsonschema")
    subprocess.run([checker, "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"], check=True)
    assert {name for name, service in SERVICES.items() if "profiles" not in service} == {"uwbtrack", "postgres"}
    assert all(port.startswith("127.0.0.1:") for service in SERVICES.values() for port in service.get("ports", ()))
    assert not re.search(r"(TOKEN|PASSWORD):-[^}]", COMPOSE)


def _lend_libraries(environment):
    """Put the largest libraries in place, which pip would take most of a minute to unpack again.

    It still has to install whatever they need, and `test_lowest_versions` installs everything from nothing.
    """
    own = Path(sysconfig.get_path("purelib"))
    for name in ("numpy", "scipy", "llvmlite", "numba", "scikit-learn", "matplotlib", "fonttools", "sqlalchemy"):
        for top in {file.parts[0] for file in importlib.metadata.files(name)} - {"..", "__pycache__"}:
            (link := environment / own.relative_to(sys.prefix) / top).parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(own / top)


def _lend_kernels(installed, cache):
    """Save the image a minute of compiling, which `test_lowest_versions` does in an installed package already.

    Numba names a cache's folders after the source's. If that changes, the image compiles for itself.
    """
    importlib.import_module("tests.support.warm")
    source = Path(compiling.__file__).parents[1]
    for package, patterns in (
        *compiling._KERNEL_SOURCES.items(),
        *((name, compiling._CORE) for name in ("tracking", "ranging")),
    ):
        own = Path(compiling._cache_folder(patterns))
        here, there = (
            _CacheLocator.get_suitable_cache_subpath(top / package / "any.py") for top in (source, installed)
        )
        shutil.copytree(own / here, cache / "uwbtrack-kernels" / own.name / there)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """Run the build stage into a clean virtual environment, and return the image's variables."""
    root = tmp_path_factory.mktemp("image")
    (source := root / "source").mkdir()
    for copy in instructions("COPY")[:-1]:
        for name in copy.split()[:-1]:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, source)
    install = instructions("RUN")[0].replace("/opt/", f"{root}/opt/").replace("python ", f"{sys.executable} ")
    # Downloading and byte-compiling every library again is most of the install's time, and proves nothing.
    install = install.replace("--no-cache-dir", "--no-compile")
    _lend_libraries(root / "opt/uwbtrack")
    subprocess.run(install, shell=True, cwd=source, check=True)
    variables = dict(pair.split("=") for pair in instructions("ENV")[0].split())
    moved = {name: re.sub(r"/(opt|var)/", rf"{root}/\1/", value) for name, value in variables.items()}
    _lend_kernels(next(root.glob("opt/uwbtrack/lib/*/site-packages/uwbtrack")), Path(moved["NUMBA_CACHE_DIR"]))
    return moved | {"PATH": os.path.expandvars(moved["PATH"]), "UWBTRACK_HOST": "127.0.0.1", "PYTHONPATH": ""}


@pytest.fixture
def up(image, processes, tmp_path):
    """Start a Compose service from the image, with loopback addresses in place of the containers' names."""

    def up(name, **addresses):
        own = {key: value or "" for key, value in SERVICES[name].get("environment", {}).items()}
        env = image | own | {"UWBTRACK_PORT": str(free_port())}
        assert addresses.keys() <= env.keys()
        command = [
            shutil.which(*json.loads(instructions("ENTRYPOINT")[0]), path=env["PATH"]),
            *SERVICES[name]["command"],
        ]
        processes.append(process := Process(command, tmp_path / f"{name}.log", env | addresses))
        process.launch()
        client = Client(f"http://127.0.0.1:{env['UWBTRACK_PORT']}", env.get("UWBTRACK_TOKEN"))
        if "healthcheck" not in SERVICES[name]:
            check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
            process.wait_until(client.is_ready, 400)
            process.wait_until(lambda: subprocess.run(check, env=env, capture_output=True).returncode == 0)
        return client

    return up


def test_the_default_service_with_mosquitto(up, postgres_url, processes, tmp_path):
    program("mosquitto")
    *shell, script = SERVICES["mosquitto"]["command"]
    port = free_port()
    script = script.replace("/mosquitto/data", str(tmp_path)).replace(
        "'listener 1883'", f"'listener {port} 127.0.0.1' 'user root'"
    )
    env = SERVICES["mosquitto"]["environment"] | {"PATH": os.environ["PATH"] + ":/usr/sbin"}
    broker = OwnServer(
        [*shell, script.replace("chown -R mosquitto", "chown -R $(id -u)")], tmp_path / "broker.log", env
    )
    broker.port = port
    processes.append(broker.start())
    service = up("uwbtrack", UWBTRACK_DB=postgres_url, UWBTRACK_MQTT=f"mqtt://uwbtrack:mq@127.0.0.1:{port}")
    eventually(lambda: service.get("/v1/rooms/default")["sources"][0]["connected"])
    service.post(walk(3))
    assert len(service.export()) == 3
    assert Client(service.url).send(walk(1)).status_code == 401


def test_the_cluster_profile(up, postgres_url, processes, tmp_path):
    processes.append(nats := Nats(tmp_path).start())
    up("worker", UWBTRACK_DB=postgres_url, UWBTRACK_NATS=nats.url)
    gateway = up("gateway", UWBTRACK_DB=postgres_url, UWBTRACK_NATS=nats.url)
    gateway.post(walk(3))
    eventually(lambda: len(gateway.export()) == 3)


def test_the_demo_profile_runs_from_the_installed_package(up):
    demo = up("demo")
    eventually(lambda: demo.get("tags")["tags"])
    assert all(demo.http.get(path).is_success for path in ("/", "/static/main.js", "/v1/rooms/default/floorplan/image"))
