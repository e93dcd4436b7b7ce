"""The released binary: as a server on a later clock, as a command, and through its API."""

import contextlib
import http.client
import json
import re
import socket
import subprocess
import tempfile
import time
import urllib.parse

# Tests listen on 127.0.0.1, so none of their addresses can be mistaken for one that they replace in a recording.
HOST = "127.0.0.2"
# A test can move a server's clock only forward, so the work is recorded at a time that is still to come.
YEAR_2100 = 4_102_444_800
# Preloaded into the server, which does not start under libfaketime.
LATER_CLOCK = """
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *time) {
    int failed = syscall(SYS_clock_gettime, clock, time);
    if (!failed && clock == CLOCK_REALTIME) time->tv_sec += LEAD;
    return failed;
}
"""
KEYS = {
    "JWT_SECRET": "the-signing-secret-of-the-recording",
    "RUNTASK_ENCRYPTION_KEY": "the-encryption-key-of-the-recording",
}
PASSWORD, FIRST_TOKEN = "the recorded password", "first-token-of-the-recording"
WEBHOOK_SECRET = "the webhook secret"


def eventually(probe):
    until = time.monotonic() + 60
    while not (found := probe()):
        assert time.monotonic() < until, "gave up waiting"
        time.sleep(0.02)
    return found


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


class Client:
    def __init__(self, server, token):
        self.server, self.url, self.token = server, server.url, token

    def with_token(self, token):
        return Client(self.server, token)

    def exchange(self, method, path, body=None, headers=None):
        with contextlib.closing(http.client.HTTPConnection(self.url.removeprefix("http://"))) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            text = response.read().decode()
        assert response.status < 400, f"{method} {path}: {response.status} {text}"
        return response, text

    def __call__(self, method, path, body=None, headers=None):
        headers = {"authorization": f"Bearer {self.token}", **(headers or {})}
        if isinstance(body, dict):
            body, headers["content-type"] = json.dumps(body), "application/json"
        return json.loads(self.exchange(method, f"/api/v1/{path}", body, headers)[1] or "null")

    def is_ready(self):
        with contextlib.suppress(OSError, AssertionError):
            return self.exchange("GET", "/readyz")

    def result(self, run, name):
        batches = [batch for stage in self("GET", f"runs/{run}")["stages"] for batch in stage["batches"]]
        return next(result for batch in batches for result in batch["results"] if result["run_task_name"] == name)

    def decide(self, result, decision, comment):
        self("POST", f"approvals/{result['id']}/decision", {"decision": decision, "comment": comment})

    def user(self, name, **fields):
        """Its id, and a client with its token."""
        id = self("POST", "users", {"name": name, **fields})["id"]
        return id, self.with_token(self("POST", f"users/{id}/tokens", {"name": "recorded"})["token"])

    def command(self, *arguments, exits=0, cwd=None, **variables):
        variables = {"RUNTASK_URL": self.url, "RUNTASK_TOKEN": self.token, **variables}
        command = [self.server.binary, *arguments]
        done = subprocess.run(command, check=False, env=variables, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == exits and "warning" not in done.stderr, f"{arguments}: {done.stdout}{done.stderr}"
        return done.stdout

    def submit(self, url, form, cookies=""):
        """Posts a form of the console."""
        headers = {"content-type": "application/x-www-form-urlencoded", "cookie": cookies}
        return self.exchange("POST", url.removeprefix(self.url), urllib.parse.urlencode(form), headers)

    def session(self, response):
        """The session that a response started."""
        cookies = cookies_of(response)
        _, page = self.exchange("GET", "/settings", headers={"cookie": cookies})
        return {"cookies": cookies, "csrf": re.search('name="csrf" value="([^"]+)"', page)[1]}

    def sign_in_link(self, user):
        return self("POST", f"users/{user}/sign-in-link", {})["url"]

    def set_password(self, link):
        response, _ = self.submit(link, {"password": PASSWORD})
        return {**self.session(response), "password": PASSWORD}


def cookies_of(response):
    return "; ".join(cookie.split(";")[0] for cookie in response.headers.get_all("set-cookie"))


class Server:
    def __init__(self, binary):
        self.binary, self.lead = binary, YEAR_2100 - int(time.time())
        with socket.create_server((HOST, 0)) as free:
            self.address = f"{HOST}:{free.getsockname()[1]}"
        self.url = f"http://{self.address}"

    def now(self):
        return int(time.time()) + self.lead

    @contextlib.contextmanager
    def serving(self, storage, github):
        """Gives a client of the first admin, and kills the server afterwards."""
        with tempfile.TemporaryDirectory() as directory:
            clock = f"{directory}/clock.so"
            output("cc", "-shared", "-fPIC", f"-DLEAD={self.lead}", "-o", clock, "-x", "c", "-", input=LATER_CLOCK)
            variables = {
                "LD_PRELOAD": clock,
                "RUNTASK_ADMIN_TOKEN": FIRST_TOKEN,
                "RUNTASK_GITHUB_TOKEN": "plain",
                "RUNTASK_GITHUB_API_URL": github,
                "RUNTASK_GITHUB_WEB_URL": "https://github.example",
                "RUNTASK_GITHUB_WEBHOOK_SECRET": WEBHOOK_SECRET,
                **KEYS,
            }
            flags = [storage, "--listen", self.address, "--allow-net", "127.0.0.0/8", "--log-level", "error"]
            process = subprocess.Popen([self.binary, "serve", *flags], env=variables, stdout=subprocess.DEVNULL)
            try:
                admin = Client(self, FIRST_TOKEN)
                eventually(admin.is_ready)
                yield admin
            finally:
                process.kill()
                process.wait()
