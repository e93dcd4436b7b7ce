"""What the server talks to: run tasks, GitHub, and an issuer of ID tokens."""

import base64
import http.server
import json
import subprocess
import tempfile
import threading

from .server import HOST, output


class Peer:
    """A server on loopback. `answer(method, path, body)` gives a status and a JSON document."""

    def __init__(self):
        peer = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers["content-length"] or 0))
                status, document = peer.answer(self.command, self.path, body)
                text = json.dumps(document).encode()
                self.send_response(status)
                self.send_header("content-type", "application/json")
                self.send_header("content-length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

            do_POST = do_PATCH = do_GET

            def log_message(self, *_):
                pass

        listener = http.server.ThreadingHTTPServer((HOST, 0), Handler)
        self.url = f"http://{HOST}:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, daemon=True).start()


class Receiver(Peer):
    """Takes every webhook but those whose path starts with /flaky."""

    def __init__(self):
        super().__init__()
        # By run and run task.
        self.bodies = {}

    def answer(self, _, path, body):
        body = json.loads(body)
        self.bodies[body.get("run_id"), path[1:]] = body
        return 503 if path.startswith("/flaky") else 200, {}


class Github(Peer):
    COMMENT_ID = 4242

    def __init__(self):
        super().__init__()
        self.is_down, self.writes = False, []

    def answer(self, method, path, body):
        if self.is_down:
            return 503, {}
        if method == "GET":
            return 404, {}
        self.writes.append(json.loads(body))
        return 201, {"id": self.COMMENT_ID}


def encode(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Issuer(Peer):
    """It trades any code for an ID token with the claims in `person`."""

    CLIENT_SECRET = "the recorded client secret"

    def __init__(self, server):
        super().__init__()
        self.server, self.person, self.folder = server, {}, tempfile.TemporaryDirectory()
        self.key = f"{self.folder.name}/key.pem"
        output("openssl", "genrsa", "-out", self.key, "2048")

    def sign(self, claims):
        now = self.server.now()
        claims = {"iss": self.url, "aud": self.server.url, "iat": now, "exp": now + 300, **claims}
        signed = ".".join(encode(json.dumps(part).encode()) for part in ({"alg": "RS256"}, claims))
        signature = subprocess.check_output(["openssl", "sha256", "-sign", self.key], input=signed.encode())
        return f"{signed}.{encode(signature)}"

    def answer(self, _, path, __):
        if path == "/keys":
            modulus = output("openssl", "rsa", "-in", self.key, "-noout", "-modulus").strip().split("=")[1]
            return 200, {"keys": [{"kty": "RSA", "n": encode(bytes.fromhex(modulus)), "e": "AQAB"}]}
        if path == "/token":
            return 200, {"id_token": self.sign(self.person), "access_token": "unused", "token_type": "Bearer"}
        paths = {"jwks_uri": "keys", "authorization_endpoint": "authorize", "token_endpoint": "token"}
        return 200, {"issuer": self.url, **{name: f"{self.url}/{path}" for name, path in paths.items()}}
