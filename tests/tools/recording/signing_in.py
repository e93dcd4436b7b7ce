"""People who use single sign-on, and jobs that signed in with their ID tokens."""

import re
import urllib.parse

from .server import cookies_of, eventually
from .webhooks import PLAN, VCS

GITHUB_JOB = {
    "sub": "repo:acme/app:ref:refs/heads/main",
    "repository": "acme/app",
    "repository_id": "500",
    "repository_owner_id": "10",
    "ref": "refs/heads/main",
    "sha": "f" * 40,
    "event_name": "push",
    "environment": "production",
    "actor": "pusher",
    "actor_id": "71",
    "run_id": "9001",
}
GITLAB_JOB = {
    "project_id": "600",
    "job_project_id": "600",
    "project_path": "acme/app",
    "namespace_id": "60",
    "ref": "main",
    "ref_type": "branch",
    "ref_protected": "true",
    "sha": "f" * 40,
    "pipeline_id": "9002",
    "pipeline_source": "push",
    "user_id": "71",
    "user_login": "pusher",
    "user_email": "pusher@example.com",
}
JOBS = {
    "github-job": GITHUB_JOB,
    "gitlab-job": GITLAB_JOB,
    "pull-request-job": {**GITHUB_JOB, "ref": "refs/pull/8/merge", "event_name": "pull_request", "run_id": "9003"},
}


def single_sign_on(scene, name):
    admin = scene.admin
    departure, _ = admin.exchange("GET", "/sign-in/oidc")
    asked = dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(departure.headers["location"]).query))
    profile = {"preferred_username": name, "email": f"{name}@example.com", "roles": ["on-call"]}
    scene.issuer.person = {"sub": f"s-{name}", "aud": "runtask", "nonce": asked["nonce"], **profile}
    callback = f"{asked['redirect_uri'].removeprefix(admin.url)}?code=any&state={asked['state']}"
    return admin.session(admin.exchange("GET", callback, headers={"cookie": cookies_of(departure)})[0])


def prepare(scene):
    admin, kept = scene.admin, scene.kept
    session = kept["linked_session"] = single_sign_on(scene, "linked")
    id = next(user["id"] for user in admin("GET", "users")["items"] if user["name"] == "linked")
    _, page = admin.submit(f"/users/{id}/tokens", {"name": "laptop", "csrf": session["csrf"]}, session["cookies"])
    scene.users["linked"] = admin.with_token(re.search('class="secret">([^<]+)', page)[1])

    # Each has a link and a lasting token from before an admin linked two of them. One has used the link since.
    ids = {name: scene.add_user(name) for name in ("invited", "linked-later", "linked-with-password")}
    kept["sign_in_links"] = {name: admin.sign_in_link(id) for name, id in ids.items()}
    for name in ("linked-later", "linked-with-password"):
        admin("PUT", f"users/{ids[name]}", {"oidc_subject": f"s-{name}"})
    kept["password_session"] = admin.set_password(kept["sign_in_links"].pop("linked-with-password"))

    kept["job_claims"] = JOBS
    for name, claims in JOBS.items():
        exchanged = admin("POST", "auth/exchange", {"id_token": scene.issuer.sign(claims)})
        scene.users[name] = admin.with_token(exchanged["token"])
    for name in ("github-job", "gitlab-job"):
        request = {"workspace": "jobs", "through": "post_plan", "last_stage": "pre_apply", "plan": PLAN}
        scene.runs[name] = scene.users[name]("POST", "runs", request)["id"]
        scene.settle(scene.runs[name], "waiting")


def leave_retrying(scene):
    """A webhook of a job's grouped run, after a policy and a run task that was not required."""
    request = {"workspace": "relaying", "through": "post_plan", "plan": PLAN, "vcs": VCS, "group": "relayed"}
    run = scene.runs["relaying"] = scene.users["github-job"]("POST", "runs", request)["id"]
    scene.webhooks["flaky-relay"] = eventually(lambda: scene.receiver.bodies.get((run, "flaky-relay")))
    eventually(lambda: scene.admin.result(run, "flaky-relay")["delivery"]["last_error"])
