"""Runs that the released command line started from binary plans, and left to people or was killed in."""

import json
import subprocess
import tempfile
from pathlib import Path

from .roots import VARIABLES

KILLING = """\
resource "terraform_data" "last" {
  provisioner "local-exec" {
    command = "kill -9 $WRAPPER"
  }
}
"""


def detach(scene, name, workspace, *flags, root="network", stage="pre_apply"):
    arguments = ["gate", stage, "--workspace", workspace, "--plan", "tfplan.tfplan", "--detach", "--json", *flags]
    printed = scene.users["ci"].command(*arguments, exits=3, cwd=scene.roots / root, **VARIABLES)
    run = scene.runs[name] = json.loads(printed)["run_id"]
    return run


def kill_an_apply(scene):
    """The plan's provisioner kills the `runtask terraform` that applies it."""
    ci, script = scene.users["ci"], 'WRAPPER=$$ exec "$0" terraform apply --workspace killed --auto-approve'
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (Path(folder) / "main.tf").write_text(KILLING)
        variables = {**VARIABLES, "RUNTASK_URL": ci.url, "RUNTASK_TOKEN": ci.token, "TMPDIR": folder}
        command = ["sh", "-c", script, scene.server.binary]
        done = subprocess.run(command, check=False, env=variables, cwd=folder, capture_output=True, text=True)
        assert done.returncode == -9, done
    run = scene.runs["killed"] = ci("GET", "runs?workspace=killed")["items"][0]["id"]
    scene.settle(run, "waiting")


def prepare(scene):
    kill_an_apply(scene)
    # One of two votes.
    scene.decide("teammate", detach(scene, "team", "team"), "team-sign-off", "approve")

    detach(scene, "detached", "detached", "--last-stage=post_apply")
    for root in ("removed", "targeted"):
        detach(scene, root, "detached", root=root)
    detach(scene, "before-freeze", "freezing")
    # Decided before the upgrade. Their later jobs have not started, except that of the last.
    for name, flags, status in [
        ("approved", [], "succeeded"),
        ("ready", ["--last-stage=post_apply"], "waiting"),
        ("applied", ["--last-stage=post_apply"], "waiting"),
    ]:
        run = detach(scene, name, "freezing", *flags)
        scene.decide("reviewer", run, "review", "approve")
        scene.settle(run, status)
    scene.users["ci"].command("gate", "post_apply", "--run", scene.runs["applied"])

    def review(name, decision, status):
        scene.decide("reviewer", scene.runs[name], "carried-review", decision)
        scene.settle(scene.runs[name], status)

    # Pull requests' runs. One approval is unused, and the other's change has been rejected since.
    for name, workspace in [("carrying", "carrying"), ("approved-first", "rejecting"), ("rejected", "rejecting")]:
        detach(scene, name, workspace, "--speculative", stage="post_plan")
    review("carrying", "approve", "succeeded")
    review("approved-first", "approve", "succeeded")
    review("rejected", "reject", "failed")
