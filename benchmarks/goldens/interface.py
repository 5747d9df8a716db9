"""The commands, job templates, job keys and Python names of the package, as plain values."""

import inspect
import json
from importlib import import_module

import yaml

KINDS = ["simulate", "dataset", "train", "tune", "evaluate", "predict", "invert"]
KINDS += ["train-impedance", "predict-impedance"]

# Besides each package's `__all__`: what the release's manual names, by module.
DOCUMENTED = {
    "errors": "AccuracyWarning InputError Stopped",
    "formats.collections": "unlabelled_gathers",
    "formats.curves": "",
    "formats.registry": "FORMATS ArrayFormat TraceFormat",
    "formats.segy.headers": "FIELDS",
    "formats.submission": "read_submission write_submission",
    "geology.complexity": "complexity",
    "inversion.misfits": "MISFITS Misfit",
    "networks": "NETWORKS TRACE_NETWORKS network",
    "training.task": "Task",
    "waves.engines": "ENGINES Engine",
    "workflows": "KINDS",
    "workflows.base": "Job Workflow",
    "workflows.editions": "",
    "workflows.train.tasks": "",
}
_EXPORTING = "hpcfwi", "hpcfwi.geology", "hpcfwi.metrics", "hpcfwi.report"
_PROSE = "title", "description"


def commands():
    """The arguments and flags of each command. Its `--help` must succeed and show every flag."""
    import typer
    from typer.testing import CliRunner

    from hpcfwi.cli import app

    group, found = typer.main.get_command(app), {}
    for name, command in {"": group, **group.commands}.items():
        result = CliRunner().invoke(app, [*name.split(), "--help"], env={"COLUMNS": "200"})
        flags = {
            each.opts[0]: {"default": each.default, "required": each.required}
            | {"repeats": each.multiple, "shown": each.opts[0] in result.output}
            for each in command.params
            if each.param_type_name == "option"
        }
        arguments = [
            {"default": each.default, "required": each.required, "count": each.nargs}
            for each in command.params
            if each.param_type_name == "argument"
        ]
        found[name or "hpcfwi"] = {"status": result.exit_code, "flags": flags}
        found[name or "hpcfwi"] |= {"arguments": arguments, "help": result.output}
    return found


def templates():
    """The keys that `hpcfwi init KIND` prints."""
    from typer.testing import CliRunner

    from hpcfwi.cli import app

    return {kind: yaml.safe_load(CliRunner().invoke(app, ["init", kind]).output) for kind in KINDS}


def schemas(jobs):
    """For each kind of job, the types and the default of every dotted key.

    Args:
        jobs: A valid job of each kind, by the kind's name.
    """
    from hpcfwi.workflows import load

    found = {}
    for kind, job in jobs.items():
        schema = type(load(job)[1]).model_json_schema()
        found[kind] = {}
        _flatten(schema, schema.get("$defs", {}), "", found[kind])
    return found


def _flatten(schema, definitions, key, keys):
    """Enter the alternatives of `schema` under `key`, and its properties under dotted keys."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for alternative in alternatives:
            _flatten(alternative, definitions, key, keys)
        return
    nested = "properties", "required", "items", "prefixItems", "additionalProperties", "$defs"
    own = {k: v for k, v in schema.items() if k not in (*nested, *_PROSE, "default")}
    keys.setdefault(key, {"takes": []})["takes"].append(own)
    for name, item in schema.get("properties", {}).items():
        _flatten(item, definitions, child := f"{key}.{name}".lstrip("."), keys)
        keys[child]["required"] = name in schema.get("required", ())
        keys[child] |= {"default": item["default"]} if "default" in item else {}
    items = schema.get("items"), *schema.get("prefixItems", ()), schema.get("additionalProperties")
    for item in items:
        if isinstance(item, dict):
            _flatten(item, definitions, f"{key}[]", keys)


def names():
    """The arguments of every exported or documented name; None if it is not a function or class."""
    listed = {module: import_module(module).__all__ for module in _EXPORTING}
    listed |= {f"hpcfwi.{module}": each.split() for module, each in DOCUMENTED.items()}
    return {
        module: {name: arguments_of(getattr(import_module(module), name)) for name in each}
        for module, each in listed.items()
    }


def arguments_of(value):
    """The name, kind and default of each argument of a function or of a class."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception, whose constructor is built in
        return None
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        | ({"is_group": True} if hasattr(each.default, "model_dump") else {})
        for each in parameters
    ]


def plain(value):
    """`value` as it is after a round trip through JSON."""
    return json.loads(json.dumps(value, default=str))


def lost_keys(released, today):
    """Yield each way in which today's flat schema refuses or reinterprets a released job."""
    for key, before in released.items():
        if (now := today.get(key)) is None:
            yield f"{key} is gone"
            continue
        for each in before["takes"]:
            if not any(_covers(other, each) for other in now["takes"]):
                yield f"{key} no longer takes {each}"
        if now.get("required") and not before.get("required"):
            yield f"{key} has become required"
        if "default" in before and not _holds(now.get("default", ...), before["default"]):
            yield f"{key}: the default {before['default']} has become {now.get('default')}"
    for key, now in today.items():
        if key not in released and now.get("required") and key.rpartition(".")[0] in released:
            kinds = (each[key.rpartition(".")[0]]["takes"] for each in (released, today))
            if len({len(each) for each in kinds}) == 1:  # or else it is in a new alternative
                yield f"{key} is new and required"


def _covers(wide, narrow):
    """Whether one alternative of a schema takes all that another does."""

    def is_met(rule, limit):
        if rule in ("enum", "const"):
            values = narrow.get("enum") or [narrow.get("const", ...)]
            return all(value in (limit if rule == "enum" else [limit]) for value in values)
        if rule == "ge" and limit <= narrow.get("gt", float("-inf")):
            return True
        if rule.lower().removeprefix("exclusive").startswith(("min", "max")):
            low, high = (limit, narrow.get(rule))[:: 1 if "min" in rule.lower() else -1]
            return rule in narrow and low <= high
        return narrow.get(rule) == limit

    return all(is_met(*each) for each in wide.items())


def _holds(now, before):
    """Equality, except that a group may have gained keys."""
    if isinstance(now, dict) and isinstance(before, dict):
        return all(_holds(now.get(key, ...), value) for key, value in before.items())
    return now == before


def lost_arguments(released, today):
    """Yield each way in which a call that suits the released arguments no longer works."""
    by_name = {each["name"]: each for each in today}
    for place, before in enumerate(released):
        if before["kind"].startswith("VAR_"):
            if not any(each["kind"] == before["kind"] for each in today):
                yield f"the variable arguments {before['name']} are gone"
        elif (now := by_name.get(before["name"])) is None:
            yield f"{before['name']} is gone"
        elif before["kind"] != "KEYWORD_ONLY" and (now["kind"], today.index(now)) != (
            before["kind"],
            place,
        ):
            yield f"{before['name']} has moved"
        elif now.get("is_group"):
            continue  # a group of job keys may gain keys, and `lost_keys` checks the old ones
        elif "default" in before and now.get("default") != before["default"]:
            yield f"{before['name']} has another default"
    for name in by_name.keys() - {each["name"] for each in released}:
        if "default" not in by_name[name] and not by_name[name]["kind"].startswith("VAR_"):
            yield f"{name} is new and required"
