"""Prints reference.md from the settings classes."""

import json
from importlib import import_module

from hpcfwi.workflows import KINDS
from hpcfwi.workflows.base import Job
from hpcfwi.workflows.impedance.job import ImpedanceJob, PredictImpedanceJob

INTRODUCTION = """# Job reference

Every key, with what it takes and its default. `make docs` generates this page from the settings
classes. `hpcfwi init KIND` explains the keys, and [Jobs](jobs.md) has the rules of job files.

A key without a default is optional, or is chosen from the data. A key in a group is required only
if the group is given. `[]` stands for each item of a list. A lone `path` or `name` can mostly stand
in for its group, and a lone item for its list."""
HEADER = "| Key | Takes | Default |", "| --- | --- | --- |"
PAGES = {
    "simulate": "waves",
    "dataset": "datasets",
    "train": "training",
    "tune": "tuning",
    "evaluate": "prediction",
    "predict": "prediction",
    "invert": "inversion",
}
TYPES = {"string": "text", "integer": "integer", "boolean": "`true`, `false`", "object": "mapping"}
LIMITS = (
    {"minimum": "≥", "ge": "≥", "exclusiveMinimum": ">", "gt": ">"},
    {"maximum": "≤", "le": "≤", "exclusiveMaximum": "<", "lt": "<"},
)


class Table:
    """The keys of one kind of job. `seen` says where each group was first spelt out."""

    def __init__(self, title, settings, seen):
        self.title, self.schema, self.seen = title, settings.model_json_schema(), seen

    def rows(self, group, prefix=""):
        for name, node in group["properties"].items():
            key, options = prefix + name, self.options(node)
            items = [item for each in options for item in self.options(each.get("items", {}))]
            groups = [each for each in options + items if "properties" in each]
            new = [each for each in groups if str(each) not in self.seen]
            default = "required" if name in group.get("required", ()) else code(node.get("default"))
            yield f"| `{key}` | {self.describe(node)} | {default} |"
            for each in new:
                self.seen[str(each)] = f"`{key}` in {self.title}"
                yield from self.rows(each, key + ("[]." if each in items else "."))

    def options(self, node):
        """The alternatives of a schema, but for null."""
        if "$ref" in node:
            return self.options(self.schema["$defs"][node["$ref"].rpartition("/")[2]])
        if parts := node.get("anyOf") or node.get("oneOf"):
            return [each for part in parts for each in self.options(part)]
        return [] if node.get("type") == "null" else [node]

    def describe(self, node):
        return " or ".join(dict.fromkeys(map(self.describe_option, self.options(node))))

    def describe_option(self, node):
        if "enum" in node:
            return ", ".join(map(code, node["enum"]))
        if "properties" in node:
            return f"group, as {self.seen[str(node)]}" if str(node) in self.seen else "group"
        if node.get("type") == "array":
            return f"list of {self.describe(node.get('items') or node['prefixItems'][0])}"
        sides = (
            [f"{sign} {node[k]:g}" for k, sign in side.items() if k in node] for side in LIMITS
        )
        limits = ", ".join(side[0] for side in sides if side)
        return f"{TYPES.get(node['type'], node['type'])} {limits}".strip()


def code(value):
    if value in (None, [], "") or isinstance(value, dict):
        return ""
    return f"`{json.dumps(value)}`".replace('"', "")


def jobs():
    yield "All kinds", "compute", Job
    for kind, home in KINDS.items():
        module, name = home.split(":")
        workflow = getattr(import_module(f"hpcfwi.workflows.{module}"), name)
        yield f"`{kind}`", PAGES[kind], workflow.settings
    yield "`train` for impedance", "impedance", ImpedanceJob
    yield "`predict` for impedance", "prediction", PredictImpedanceJob


def reference():
    lines, seen = [INTRODUCTION], {}
    for title, page, settings in jobs():
        table = Table(title, settings, seen)
        for name in Job.model_fields if settings is not Job else ():
            del table.schema["properties"][name]
        lines += ["", f"## {title}", "", f"See [{page}.md]({page}.md).", "", *HEADER]
        lines += table.rows(table.schema)
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference())
