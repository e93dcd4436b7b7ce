"""Answers with Google's CEL. Reads a JSON list of expressions, and writes a list of {"Ok": value} or {"Err": why}."""

import json
import math
import struct
import sys

from cel_expr_python import cel
from cel_expr_python.ext import ext_bindings, ext_lists, ext_optional, ext_strings

ENVIRONMENT = cel.NewEnv(
    extensions=[ext_bindings.ExtBindings(), ext_lists.ExtLists(), ext_optional.ExtOptional(), ext_strings.ExtStrings()]
)


def shown(value: object) -> object:
    """As `shown` in mod.rs."""
    if isinstance(value, float):
        return {"double": None if math.isnan(value) else struct.unpack("q", struct.pack("d", value))[0]}
    if isinstance(value, list):
        return [shown(item) for item in value]
    if isinstance(value, dict):
        return {"map": {json.dumps(key, ensure_ascii=False): shown(item) for key, item in value.items()}}
    # The manual lists this one: the sign depends on the processor.
    return "nan" if value == "-nan" else value


def answer(expression: str) -> dict[str, object]:
    try:
        # A plan's values have no declared types, so a rule's types are checked only as it is evaluated.
        value = ENVIRONMENT.compile(expression, disable_check=True).eval()
        return {"Err": value.value()} if value.type() == cel.Type.ERROR else {"Ok": shown(value.plain_value())}
    except RuntimeError as error:
        return {"Err": str(error)}
    except UnicodeDecodeError as error:
        # An error's message may be cut inside a character.
        return {"Err": error.object.decode(errors="replace")}


json.dump([answer(expression) for expression in json.load(sys.stdin.buffer)], sys.stdout)
