"""Work with webhooks, approvals and workflows. Every recording has it."""

import json
from pathlib import Path

from .server import eventually

PLANS = Path(__file__).parents[2] / "plans"
PLAN = json.loads((PLANS / "plan.json").read_text())
HMAC_KEY = "the recorded HMAC key"
REPOSITORY = {"id": 500, "full_name": "acme/app", "owner_id": 10}
VCS = {
    "repo_url": "https://example.com/acme/app",
    "branch": "feature",
    "commit_sha": "0123456789abcdef0123456789abcdef01234567",
    "commit_url": "https://example.com/acme/app/commit/0123456",
    "pull_request_url": "https://example.com/acme/app/pull/8",
}


def configure(admin, receiver, approvers):
    """A workspace for each piece of work."""
    reads = [{"resource_type": kind, "level": "READ"} for kind in ("WORKSPACE_VARIABLES", "WORKSPACE_STATE")]
    admin("POST", "roles", {"name": "reader", "policies": reads})
    vendor = admin("POST", "applications", {"name": "vendor", "roles": ["reader", "runtask-checker"]})
    retired = {"name": "retired", "roles": ["reader"], "is_active": False, "expires_at": "2140-01-01T00:00:00Z"}
    admin("POST", "applications", retired)

    def webhook(name, **fields):
        base = {"endpoint_url": f"{receiver.url}/{name}", "hmac_key": HMAC_KEY, "timeout_seconds": 86_400}
        return {"name": name, **base, **fields}

    def approval(name, rule, **fields):
        return {"name": name, "kind": "approval", "approval": {"approvers": approvers, **rule}, **fields}

    is_global = {"global_stages": ["post_apply"], "global_enforcement_level": "mandatory", "global_priority": 7}
    tasks = [
        webhook("scan"),
        webhook("vendor", application_id=vendor["id"]),
        webhook("flaky", max_attempts=10, max_run_seconds=172_800),
        webhook("gate", plan_access="full", description="Reads what the others found"),
        webhook("inventory", plan_access="none", enabled=False, is_global=True, **is_global),
        approval("sign-off", {"required": 2}),
        approval("announced", {"allow_self": True}, notification_url="https://chat.example/hook"),
    ]
    ids = {task["name"]: admin("POST", "run-tasks", task)["id"] for task in tasks}

    def bound(name, priority=0, **fields):
        base = {"stage": "post_plan", "enforcement_level": "mandatory", "priority": priority}
        return {"run_task_id": ids[name], **base, **fields}

    linked = {"repository": REPOSITORY, "working_directory": "envs/prod", "allow_override": True}
    for name, fields, bindings in [
        ("awaiting", {"fail_fast": True}, [bound("scan"), bound("vendor"), bound("gate", 1)]),
        ("undelivered", linked, [bound("scan")]),
        ("approval", {"require_plan": True}, [bound("sign-off")]),
        ("waiting", {}, [bound("scan"), bound("gate", stage="pre_apply")]),
        ("blocked", {"allow_override": True}, [bound("scan"), bound("gate", 1)]),
        ("posting", {"repository": REPOSITORY}, [bound("scan", enforcement_level="advisory", enabled=False)]),
    ]:
        admin("POST", "workspaces", {"name": name, **fields})
        for binding in bindings:
            admin("POST", f"workspaces/{name}/run-tasks", binding)
    admin("PUT", "workspaces/awaiting/state", (PLANS / "state-modules.tfstate").read_bytes())
    admin("POST", "workspaces/awaiting/variables", {"key": "region", "value": "eu-west-1"})
    admin("POST", "workspaces/awaiting/variables", {"key": "token", "value": "a hidden value", "sensitive": True})

    triggers = [
        {"type": "issue_label", "label": "resolve", "require_write": True},
        {"type": "pr_label", "label": "check"},
        {"type": "pr_comment", "command": "/deploy"},
    ]
    deploy = {"workspace": "undelivered", "last_stage": "post_plan", "bindings": [bound("flaky", 1)]}
    admin("POST", "workflows", {"key": "deploy", "name": "Deploy", "triggers": triggers, **deploy})
    admin("POST", "workflows/deploy/publish", {})
    admin("POST", "workflows", {"key": "draft", "name": "Draft", "workspace": "posting", "requires_api_key": True})
    admin("PUT", "workflows/draft/settings", {"paused": True, "concurrency_limit": 3})


def start(scene, workspace, **fields):
    request = {"workspace": workspace, "through": "post_plan", "plan": PLAN, **fields}
    return scene.users["ci"]("POST", "runs", request)["id"]


def prepare(scene):
    admin, receiver, runs = scene.admin, scene.receiver, scene.runs
    scene.add_user("ci", kind="service")
    approvers = [scene.add_user(name) for name in ("first-approver", "second-approver")]
    configure(admin, receiver, approvers)
    scene.kept["session"] = admin.set_password(admin.sign_in_link(approvers[1]))

    runs |= {name: start(scene, name) for name in ("awaiting", "approval", "blocked")}
    runs["waiting"] = start(scene, "waiting", last_stage="pre_apply")
    scene.report(runs["awaiting"], "scan", "running")
    scene.webhooks |= {name: scene.delivered(runs["awaiting"], name) for name in ("scan", "vendor")}
    scene.decide("first-approver", runs["approval"], "sign-off", "approve")
    scene.report(runs["waiting"], "scan", "passed")
    scene.report(runs["blocked"], "scan", "failed")
    hook = scene.webhooks["vendor"]
    vendor, result = admin.with_token(hook["access_token"]), f"run-task-results/{hook['task_result_id']}"
    scene.kept["reads"] = {route: vendor("GET", f"{result}/{route}") for route in ("state", "variables")}


def leave_retrying(scene):
    admin = scene.admin
    request = {"workflow": "deploy", "hold": True, "plan": PLAN, "message": "Open the port", "vcs": VCS, "pr_number": 8}
    run = scene.runs["undelivered"] = admin("POST", "runs", request)["id"]
    admin("PUT", f"runs/{run}/configuration", b"\x1f\x8b an archive")
    admin("POST", f"runs/{run}/advance", {"through": "post_plan"})
    scene.report(run, "scan", "failed")
    admin("POST", f"runs/{run}/resume", {"reason": "a known finding"})
    scene.runs["posting"] = start(scene, "posting", vcs=VCS, pr_number=8, post_to_github=True)
    eventually(lambda: admin.result(run, "flaky")["delivery"]["last_error"])
    scene.webhooks["flaky"] = scene.receiver.bodies[run, "flaky"]
