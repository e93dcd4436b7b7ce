"""Records what a released binary stores and promises, for the tests in tests/upgrading. See tests/stored/README.md.

.ci/with-postgres python3 -B tests/tools/record_release.py BINARY NEW_FOLDER
"""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

from recording import detached, github, roots, rules, signing_in, webhooks
from recording.scene import Scene
from recording.server import KEYS, Server, output

BINARY, FOLDER = os.path.abspath(sys.argv[1]), Path(sys.argv[2]).absolute()
SCHEMA = "recorded_schema"


def write(name, content):
    text = content if isinstance(content, str) else json.dumps(content, indent=1, ensure_ascii=False) + "\n"
    (FOLDER / name).write_text(text)


def record(name, storage, planned):
    server = Server(BINARY)
    scene = Scene(server, planned)
    with server.serving(storage, scene.github.url) as first:
        scene.begin(first)
        webhooks.prepare(scene)
        scene.configure()
        for part in (signing_in, rules, detached):
            part.prepare(scene)
        answers = scene.answers()
        github.prepare(scene)
        if name == "sqlite":
            write("openapi.json", json.loads(first.exchange("GET", "/api/openapi.json")[1]))
            write("runtask.toml", first.command("config", "export"))
        # What is tried again and again comes late, and what takes a second comes last.
        scene.github.is_down = True
        for part in (webhooks, signing_in, github):
            part.leave_retrying(scene)
        rules.leave_evaluating(scene)
    keys = {**KEYS, "hmac_key": webhooks.HMAC_KEY, "oidc_client_secret": scene.issuer.CLIENT_SECRET}
    write(f"{name}.json", {"stopped_at": server.now(), "keys": keys, **scene.document(), "answers": answers})
    return scene


def check_in_flight(scene, query):
    """The server may have been too quick. `query` gives the rows of a statement."""
    queues = query("SELECT DISTINCT queue FROM outbox ORDER BY queue")
    assert queues == ["notifications", "posts", "triggers"], queues
    for run, count in [("condition", 2), ("policy", 1)]:
        running = query(f"SELECT id FROM results WHERE run_id = '{scene.runs[run]}' AND status = 'running'")
        assert len(running) == count, f"the {run} was evaluated before the server was killed"


def helps(*command):
    text = output("runtask", *command, "--help", executable=BINARY, env={})
    yield " ".join(["runtask", *command]), text.splitlines()
    listed = text.partition("\nCommands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (\S+)", listed, re.MULTILINE):
        if name != "help":
            yield from helps(*command, name)


def main():
    postgres = os.environ["RUNTASK_TEST_POSTGRES_URL"]
    # Fails on a folder that exists, so that no recording is written over.
    FOLDER.mkdir()
    write("help.json", dict(helps()))
    with tempfile.TemporaryDirectory() as directory:
        planned, data = roots.plan(Path(directory) / "roots", FOLDER / "roots"), f"{directory}/data"
        scene = record("sqlite", f"--data-dir={data}", planned)
        check_in_flight(scene, lambda sql: output("sqlite3", f"{data}/runtask.db", sql).split())
        write("sqlite.sql", output("sqlite3", f"{data}/runtask.db", ".dump"))

        output("psql", postgres, "--command", f"CREATE SCHEMA {SCHEMA}")
        in_schema = f"{postgres}?options=-c%20search_path%3D{SCHEMA}"
        scene = record("postgres", f"--database-url={in_schema}", planned)
        check_in_flight(scene, lambda sql: output("psql", in_schema, "--no-align", "--tuples-only", "-c", sql).split())
    dump = output("pg_dump", postgres, f"--schema={SCHEMA}", "--inserts", "--no-owner", "--no-privileges")
    # Comments, psql's own commands and empty lines.
    write("postgres.sql", "".join(line for line in dump.splitlines(True) if not line.startswith(("--", "\\", "\n"))))


main()
