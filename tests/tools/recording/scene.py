"""What the parts of one recording share, and what it keeps for the tests."""

import string
import tempfile
from pathlib import Path

from .peers import Github, Issuer, Receiver
from .server import eventually
from .webhooks import HMAC_KEY

EARLY = {"outcome-id": "EARLY", "description": "reported before the upgrade"}


class Scene:
    def __init__(self, server, roots):
        self.server, self.roots = server, roots
        self.receiver, self.github, self.issuer = Receiver(), Github(), Issuer(server)
        # Each by name: clients, runs' ids, webhooks' bodies, and whatever else a test needs.
        self.users, self.runs, self.webhooks, self.kept = {}, {}, {}, {}

    def begin(self, first):
        token = first("POST", f"users/{first('GET', 'me')['id']}/tokens", {"name": "recorded"})["token"]
        self.admin = self.users["admin"] = first.with_token(token)

    def add_user(self, name, **fields):
        id, self.users[name] = self.admin.user(name, **fields)
        return id

    def configure(self):
        self.add_user("teammate", role="none")
        self.add_user("reviewer", github={"id": 72, "login": "reviewer"})
        template = string.Template((Path(__file__).parent / "runtask.toml").read_text())
        # It overruns its budget, which takes a while. Ten minutes into the year it is false at once.
        loops = "".join(f"{list(range(40))}.exists({name}, " for name in "abcd")
        slow = f'(now < timestamp("2100-01-01T00:10:00Z") && {loops}a + b + c + d < 0)))))'
        secrets = {"CHAT": f"{self.receiver.url}/flaky-chat", "CLIENT_SECRET": self.issuer.CLIENT_SECRET}
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(template.substitute(receiver=self.receiver.url, issuer=self.issuer.url, slow=slow))
            file.flush()
            self.admin.command("config", "apply", file.name, HMAC_KEY=HMAC_KEY, **secrets)

    def delivered(self, run, name):
        eventually(lambda: (self.admin.result(run, name)["delivery"] or {}).get("delivered_at"))
        return self.receiver.bodies[run, name]

    def report(self, run, name, status, findings=None):
        hook = self.delivered(run, name)
        tags = {"Status": [{"label": "Seen", "level": "error" if status == "failed" else "info"}]}
        outcomes = [
            {"type": "task-result-outcomes", "attributes": one} for one in findings or [{**EARLY, "tags": tags}]
        ]
        data = {
            "type": "task-results",
            "attributes": {"status": status, "message": f"{status}, having seen dummy-secret-value"},
            "relationships": {"outcomes": {"data": outcomes}},
        }
        path = f"run-task-results/{hook['task_result_id']}/callback"
        self.admin.with_token(hook["access_token"])("PATCH", path, {"data": data})

    def decide(self, user, run, name, decision):
        eventually(lambda: any(one["run_id"] == run for one in self.users[user]("GET", "approvals")["items"]))
        self.users[user].decide(self.admin.result(run, name), decision, "before the upgrade")

    def settle(self, run, status):
        settled = self.admin("GET", f"runs/{run}?wait=60")
        assert settled["status"] == status, settled

    def answers(self):
        """What the API says of all that is at rest."""
        paths = [f"runs/{run}" for run in self.runs.values()] + ["organization", "teams"]
        return {path: self.admin("GET", path) for path in paths}

    def document(self):
        return {
            "server_url": self.server.url,
            "receiver_url": self.receiver.url,
            "issuer_url": self.issuer.url,
            "tokens": {name: user.token for name, user in self.users.items()},
            "runs": self.runs,
            "webhooks": self.webhooks,
            **self.kept,
        }
