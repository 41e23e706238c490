"""A real Prometheus on a deployment, with the shipped rules."""

import shutil

import pytest
import yaml

from deployment import DEPLOY, free_ports

PROMETHEUS = DEPLOY / "prometheus"
needs_prometheus = pytest.mark.skipif(
    not all(map(shutil.which, ("prometheus", "promtool", "prometheus-alertmanager"))),
    reason="needs Debian's packages prometheus and prometheus-alertmanager",
)


def start_prometheus(system, folder, alertmanager_port=None):
    """Gives its port. It scrapes by address twice a second, and no rule waits over 2 s."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"] |= {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    for name in config["rule_files"]:
        rules = yaml.safe_load((PROMETHEUS / name).read_text())
        for rule in (one for one in rules["groups"][0]["rules"] if "for" in one):
            rule["for"] = "2s"
        (folder / name).write_text(yaml.safe_dump(rules))
    (job,) = config["scrape_configs"]
    names = job.pop("dns_sd_configs")[0]["names"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{system.ports[name]}" for name in names]}]
    (managers,) = config["alerting"]["alertmanagers"][0]["static_configs"]
    managers["targets"] = [f"127.0.0.1:{alertmanager_port}"] if alertmanager_port else []
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (port,) = free_ports(1)
    command = ["prometheus", f"--config.file={folder}/prometheus.yml"]
    command += [f"--storage.tsdb.path={folder}/data", f"--web.listen-address=127.0.0.1:{port}"]
    system.start("monitor")
    system.processes.start("prometheus", command)
    return port
