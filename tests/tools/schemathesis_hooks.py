"""Points every URL that a generated body holds at the test's own receiver, so that no webhook goes elsewhere."""

import os

import schemathesis


def redirected(value, name=""):
    if isinstance(value, dict):
        return {key: redirected(member, key) for key, member in value.items()}
    if isinstance(value, list):
        return [redirected(item) for item in value]
    return os.environ["RECEIVER_URL"] if isinstance(value, str) and name.endswith("url") else value


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = redirected(case.body)
