"""Whether the image's user can write to a volume, as far as that can be told with no Docker engine."""

import os
import re
import subprocess

import pytest
from ruamel.yaml import YAML

from tests.support.processes import ROOT

DOCKERFILE = (ROOT / "Dockerfile").read_text()
BASE_STAGE = DOCKERFILE.partition(" AS base\n")[2].partition("\nFROM ")[0]
USER, GROUP = re.search(r"^USER (\d+):(\d+)$", BASE_STAGE, re.M).groups()


def test_the_image_makes_each_folder_for_a_volume_and_gives_it_to_its_user(tmp_path):
    """A new named volume takes its owner from the folder that it covers, or else is root's."""
    as_root = BASE_STAGE.partition("\nUSER ")[0]
    script = "\n".join(re.findall(r"^RUN (.*)", as_root, re.M))
    assert f"--owner={USER} --group={GROUP}" in script
    # Only root may give a folder away, so here the folders go to whoever runs the test.
    script = script.replace(f"--owner={USER}", f"--owner={os.getuid()}")
    script = script.replace(f"--group={GROUP}", f"--group={os.getgid()}")
    subprocess.run(["sh", "-ec", script.replace(" /", " ./")], cwd=tmp_path, check=True)

    data_folder = re.search(r"PACERANK_DATA_DIR=(\S+)", BASE_STAGE)[1]
    in_the_manual = re.findall(r"`(/tmp/\w+)`", (ROOT / "docs" / "deployment.md").read_text())
    for folder in {data_folder, *in_the_manual}:
        assert (tmp_path / folder.lstrip("/")).is_dir(), folder


@pytest.mark.parametrize("name", ["serve.yaml", "job.yaml"])
def test_a_pod_gives_its_volumes_to_the_images_user(name):
    deployment, _ = YAML(typ="safe").load_all(ROOT / "deploy" / "kubernetes" / name)
    context = deployment["spec"]["template"]["spec"]["securityContext"]
    assert context["runAsUser"] == int(USER)
    assert context.get("fsGroup") == int(GROUP)
