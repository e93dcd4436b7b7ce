"""Policies, conditions and waivers."""

from .webhooks import start


def finding(id, resource):
    tags = {
        "Status": [{"label": "Failed", "level": "error"}],
        "Severity": [{"label": "High", "level": "error"}],
        "Resource": [{"label": resource, "level": "none"}],
    }
    return {"outcome-id": id, "description": f"{id} on {resource}", "tags": tags}


WAIVED = finding("OPEN_PORT", "terraform_data.created")


def prepare(scene):
    runs = scene.runs
    for name, findings, status in [
        ("waived", [WAIVED], "succeeded"),
        ("not-waived", [WAIVED, finding("OPEN_PORT", "terraform_data.upd")], "failed"),
    ]:
        runs[name] = start(scene, "scanned")
        scene.report(runs[name], "scanner", "failed", findings)
        scene.settle(runs[name], status)
    runs["unknown-waived"] = start(scene, "guarded")
    scene.settle(runs["unknown-waived"], "succeeded")

    # The workflow binds the scanner again, behind the policy. One run has yet to reach that stage, and one is in it.
    request = {"workflow": "rebinding", "last_stage": "post_plan"}
    runs["before-rebound"] = start(scene, None, **request, through="pre_plan")
    runs["rebound"] = start(scene, None, **request)
    scene.webhooks["scanner"] = scene.delivered(runs["rebound"], "scanner")


def leave_evaluating(scene):
    run = scene.runs["policy"] = start(scene, "policy")
    scene.delivered(run, "scanner")
    scene.runs["condition"] = start(scene, "condition")
    scene.report(run, "scanner", "failed", [WAIVED])
