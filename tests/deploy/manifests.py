"""What Kubernetes makes of our manifests: pods' settings and files, names, and allowed traffic."""

import base64
import subprocess
import tempfile
from pathlib import Path

import yaml

from tests.conftest import program
from tests.deploy.local import Container, files_of
from tests.support.processes import ROOT

STAGES = {"manypeaks": "server", "manypeaks-filter": "filter"}


def render(folder):
    text = subprocess.check_output([program("kubectl"), "kustomize", folder])
    return list(yaml.safe_load_all(text))


def selects(wanted, labels):
    return wanted.items() <= labels.items()


class Manifests:
    def __init__(self, secrets, *overlays):
        folders = [secrets, *(ROOT / "deploy/kubernetes" / name for name in overlays)]
        self.objects = [each for folder in folders for each in render(folder)]
        self._scratch = secrets.parent

    def all(self, kind):
        return [each for each in self.objects if each["kind"] == kind]

    def one(self, kind, name=None):
        [found] = [each for each in self.all(kind) if name in (None, each["metadata"]["name"])]
        return found

    def labels(self, kind):
        return self.one(kind)["spec"]["template"]["metadata"]["labels"]

    def pod(self, kind):
        return self.one(kind)["spec"]["template"]["spec"]

    def spec(self, kind):
        [container] = self.pod(kind)["containers"]
        return container

    def container(self, kind, **peers):
        """Each of `peers` is the running container of a workload of that kind."""
        spec, folder = self.spec(kind), Path(tempfile.mkdtemp(dir=self._scratch))
        env = {}
        for source in spec.get("envFrom", []):
            env |= self.one("ConfigMap", source["configMapRef"]["name"])["data"]
        env |= {each["name"]: each["value"] for each in spec.get("env", [])}
        mounts = {
            mount["mountPath"]: self._volume(kind, mount["name"], folder / mount["name"])
            for mount in spec["volumeMounts"]
        }
        if image := STAGES.get(spec["image"].split(":")[0]):
            mounts |= files_of(image, folder)
        ports = [port["containerPort"] for port in spec.get("ports", [])]
        names = {
            name: peer.address(port)
            for other, peer in peers.items()
            for name, port in self._services_of(other)
            if self.allows(kind, other, port)
        }
        return Container(spec["command"] + spec["args"], env, mounts, ports, names)

    def allows(self, source, target, port):
        """Between two kinds of workload in one namespace. None is outside the cluster."""
        leaves = source is None or self._lets(source, "egress", "to", target, port)
        return leaves and (target is None or self._lets(target, "ingress", "from", source, port))

    def _lets(self, kind, way, key, other, port):
        policies = [
            spec
            for spec in (each["spec"] for each in self.all("NetworkPolicy"))
            if way.title() in spec["policyTypes"]
            and selects(spec["podSelector"]["matchLabels"], self.labels(kind))
        ]

        def admits(rule):
            pods = [peer["podSelector"] for peer in rule.get(key, []) if "podSelector" in peer]
            named = other and any(selects(pod["matchLabels"], self.labels(other)) for pod in pods)
            return (key not in rule or named) and port in [each["port"] for each in rule["ports"]]

        return not policies or any(admits(rule) for spec in policies for rule in spec.get(way, []))

    def _services_of(self, kind):
        numbers = {port["name"]: port["containerPort"] for port in self.spec(kind)["ports"]}
        for service in self.all("Service"):
            if selects(service["spec"]["selector"], self.labels(kind)):
                for port in service["spec"]["ports"]:
                    # A headless Service gives the pod's address, and maps no port.
                    assert service["spec"]["clusterIP"] == "None"
                    number = numbers[port["targetPort"]]
                    yield f"{service['metadata']['name']}:{number}", number

    def _volume(self, kind, name, folder):
        claims = self.one(kind)["spec"].get("volumeClaimTemplates", [])
        volumes = {claim["metadata"]["name"]: {} for claim in claims}
        volume = (volumes | {each["name"]: each for each in self.pod(kind)["volumes"]})[name]
        folder.mkdir()
        if "secret" in volume:
            for file, text in self.one("Secret", volume["secret"]["secretName"])["data"].items():
                (folder / file).write_bytes(base64.b64decode(text))
        if "configMap" in volume:
            for file, text in self.one("ConfigMap", volume["configMap"]["name"])["data"].items():
                (folder / file).write_text(text)
        return folder
