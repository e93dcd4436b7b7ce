"""A run task that fails a plan which destroys anything. Run: RUNTASK_HMAC_KEY=... python3 receiver.py PORT"""

import hmac
import json
import os
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.request import Request, urlopen

KEY = os.environ["RUNTASK_HMAC_KEY"].encode()
reported: set[str] = set()


def call(hook: dict[str, Any], url: str, body: object = None) -> Any:
    headers = {"Authorization": f"Bearer {hook['access_token']}", "Content-Type": "application/vnd.api+json"}
    data, method = (json.dumps(body).encode(), "PATCH") if body else (None, "GET")
    with urlopen(Request(url, data, headers, method=method), timeout=60) as reply:
        return json.load(reply)


def check(hook: dict[str, Any]) -> dict[str, str]:
    if "plan_json_api_url" not in hook:
        return {"status": "failed", "message": "There is no plan to check"}
    changes = call(hook, hook["plan_json_api_url"]).get("resource_changes") or []
    doomed = [change["address"] for change in changes if "delete" in change["change"]["actions"]]
    return {"status": "failed" if doomed else "passed", "message": f"Destroys: {', '.join(doomed) or 'nothing'}"}


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        signature = self.headers.get("X-TFC-Task-Signature", "").encode()
        if not hmac.compare_digest(hmac.new(KEY, body, "sha512").hexdigest().encode(), signature):
            return self.send_error(401)
        hook = json.loads(body)
        # Quick work can go before the answer: if it raises, there is none, and the engine sends the webhook again.
        if hook["access_token"] != "test-token" and hook["task_result_id"] not in reported:
            call(hook, hook["task_result_callback_url"], {"data": {"type": "task-results", "attributes": check(hook)}})
            reported.add(hook["task_result_id"])
        self.send_response(200)
        self.end_headers()


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
