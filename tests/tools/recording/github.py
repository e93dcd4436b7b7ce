"""A pull request's group, and what waits in the outbox while GitHub and a channel are down."""

import hmac
import json
import tempfile

from .server import WEBHOOK_SECRET, eventually
from .webhooks import start

GROUP_SHA, STATUS_SHA = "a" * 40, "b" * 40
REPOSITORY = {"id": 501, "full_name": "acme/infra", "owner": {"id": 10, "login": "acme", "type": "Organization"}}
PUSHER = {"id": 71, "login": "pusher", "type": "User"}


def prepare(scene):
    """The released command line gates the group as a job of GitHub Actions, and its comment is written."""
    pull_request = {"number": 21, "user": PUSHER, "head": {"sha": GROUP_SHA, "ref": "feature"}}
    with tempfile.NamedTemporaryFile("w") as event:
        json.dump({"pull_request": pull_request, "repository": REPOSITORY}, event)
        event.flush()
        job = {
            "ACTIONS": "true",
            "EVENT_NAME": "pull_request",
            "EVENT_PATH": event.name,
            "SERVER_URL": "https://github.example",
            "REPOSITORY": "acme/infra",
            "SHA": GROUP_SHA,
            "WORKFLOW": "Plan",
            "JOB": "gate",
        }
        arguments = ["gate", "pre_apply", "--plans", "group", "--detach", "--post-to-github", "--json"]
        variables = {f"GITHUB_{name}": value for name, value in job.items()}
        printed = scene.users["ci"].command(*arguments, exits=3, cwd=scene.roots, **variables)
    scene.runs |= {run["working_directory"]: run["run_id"] for run in json.loads(printed)["runs"]}

    def is_written():
        pending = [write for write in scene.github.writes if write.get("context", "").endswith("/pre_apply")]
        return len(pending) == 2 and any("body" in write for write in scene.github.writes)

    eventually(is_written)
    scene.kept["group_comment_id"] = scene.github.COMMENT_ID


def leave_retrying(scene):
    runs = scene.runs
    # An edit of the group's comment.
    scene.decide("reviewer", runs["dns"], "review", "approve")

    # A status that is pending, and behind it the one that replaces it.
    vcs = {"branch": "feature", "commit_sha": STATUS_SHA}
    runs["statuses"] = start(scene, "statuses", vcs=vcs, pr_number=22, author={"id": 71, "login": "pusher"})
    scene.report(runs["statuses"], "scanner", "failed")

    # GitHub cannot say who wrote this one.
    runs["unknown-author"] = start(scene, "unknown-author", pr_number=23, post_to_github=False)

    runs["notifying"] = start(scene, "notifying")
    scene.kept["notification"] = eventually(lambda: scene.receiver.bodies.get((None, "flaky-chat")))

    # Nor whether the sender may write.
    issue = {"number": 24, "title": "Rotate the keys", "body": None}
    event = {
        "action": "labeled",
        "label": {"name": "rotate"},
        "issue": issue,
        "sender": PUSHER,
        "repository": REPOSITORY,
    }
    body = json.dumps(event).encode()
    headers = {
        "x-github-event": "issues",
        "x-github-delivery": "the-recorded-delivery",
        "x-hub-signature-256": f"sha256={hmac.new(WEBHOOK_SECRET.encode(), body, 'sha256').hexdigest()}",
    }
    scene.admin.exchange("POST", "/api/v1/github/webhook", body, headers)
    scene.kept["event"] = event
