"""The package's architecture, read from its source. Imports inside functions count too."""

import ast
import graphlib
from collections import defaultdict
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
# Each of these may import only those after it. "" is `hpcfwi/__init__.py`, which exports the rest.
LAYERS = [
    "__main__",
    "cli",
    "",
    "workflows",
    "report",
    "inversion",
    "refraction",
    "poststack",
    "training",
    "diffusion",
    "datasets",
    "autograd",
    "tuning",
    "distributed",
    "networks",
    "waves",
    "geology",
    "metrics",
    "storage",
    "formats",
    "base",
    "errors",
]
_DEFINITIONS = ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef


class Import(NamedTuple):
    importer: str
    line: int
    module: str
    is_for_types: bool  # it stands under `if TYPE_CHECKING`, and so never runs

    def __str__(self):
        return f"{self.importer}:{self.line} imports {self.module}"


@cache
def files_of(package):
    """The path of each module in a top-level folder, by its dotted name."""
    paths = sorted((ROOT / package).rglob("*.py"))
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    return {name.removesuffix(".__init__"): path for name, path in zip(names, paths, strict=True)}


@cache
def trees_of(package):
    return {name: ast.parse(path.read_text("utf-8")) for name, path in files_of(package).items()}


@cache
def imports_of(package):
    return [each for name, tree in trees_of(package).items() for each in _imports(name, tree)]


def _imports(importer, node, is_for_types=False):
    if isinstance(node, ast.Import | ast.ImportFrom):
        for module in _modules(importer, node):
            yield Import(importer, node.lineno, module, is_for_types)
    is_guard = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in ast.iter_child_nodes(node):
        yield from _imports(importer, child, is_for_types or (is_guard and child in node.body))


def _modules(importer, node):
    """`from a import b` imports the module `a.b` if there is one, and otherwise `a`."""
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names}
    source = node.module
    if node.level:
        path = files_of(importer.partition(".")[0])[importer]
        folder = path.parents[node.level - 1].relative_to(ROOT)
        source = ".".join(filter(None, [*folder.parts, source]))
    names = (f"{source}.{alias.name}" for alias in node.names if alias.name != "__version__")
    return {name if name in files_of("hpcfwi") else source for name in names}


def is_within(module, package):
    return f"{module}.".startswith(f"{package}.")


def layer_of(module):
    return module.removeprefix("hpcfwi").lstrip(".").partition(".")[0]


def internal_imports():
    return [each for each in imports_of("hpcfwi") if is_within(each.module, "hpcfwi")]


def assert_none(offenders):
    offenders = sorted(set(map(str, offenders)))
    assert not offenders, "\n".join([f"{len(offenders)} found:", *offenders])


def test_every_module_belongs_to_a_layer():
    assert_none(name for name in files_of("hpcfwi") if layer_of(name) not in LAYERS)


def test_the_package_imports_no_module_by_a_former_name():
    assert_none(each for each in internal_imports() if each.module not in files_of("hpcfwi"))


def test_imports_point_downwards():
    def points_up(each):
        importer, imported = layer_of(each.importer), layer_of(each.module)
        return importer in LAYERS and imported in LAYERS[: LAYERS.index(importer)]

    assert_none(filter(points_up, internal_imports()))


def test_nothing_below_workflows_names_it():
    """A name in a string counts too, since `import_module` would get round the order."""
    below = LAYERS[LAYERS.index("workflows") + 1 :]
    imports = [each for each in internal_imports() if layer_of(each.module) == "workflows"]
    offenders = [each for each in imports if layer_of(each.importer) in below]
    for name, tree in trees_of("hpcfwi").items():
        strings = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
        for node in strings if layer_of(name) in below else ():
            if str(node.value).startswith("hpcfwi.workflows"):
                offenders.append(f"{name}:{node.lineno} names {node.value}")
    assert_none(offenders)


def test_no_files_import_each_other_in_a_circle():
    graph, circles = defaultdict(set), []
    for each in internal_imports():
        if not each.is_for_types and each.module != each.importer:
            graph[each.importer].add(each.module)
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            break
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            circles.append(" imports ".join(circle))
            graph[circle[0]].remove(circle[1])
    assert_none(circles)


def test_only_distributed_imports_ray():
    of_ray = (each for each in imports_of("hpcfwi") if is_within(each.module, "ray"))
    assert_none(each for each in of_ray if layer_of(each.importer) != "distributed")


def test_no_benchmark_imports_the_tests():
    assert_none(each for each in imports_of("benchmarks") if is_within(each.module, "tests"))


def test_workflows_is_at_most_a_sixth_of_the_package():
    lines = {name: len(path.read_bytes().splitlines()) for name, path in files_of("hpcfwi").items()}
    own = {name: count for name, count in lines.items() if layer_of(name) == "workflows"}
    largest = [f"{name}: {own[name]}" for name in sorted(own, key=own.get, reverse=True)[:12]]
    total, allowed = sum(own.values()), sum(lines.values()) // 6
    assert total <= allowed, "\n".join([f"{total} lines, of {allowed} allowed. Largest:", *largest])


def test_every_job_key_has_a_description():
    for name in files_of("hpcfwi"):
        if layer_of(name) == "workflows":
            import_module(name)
    jobs, offenders = [import_module("hpcfwi.workflows.base").Job], []
    for job in jobs:
        jobs += [each for each in job.__subclasses__() if is_within(each.__module__, "hpcfwi")]
        schema = job.model_json_schema()
        for group in (schema, *schema.get("$defs", {}).values()):
            keys = group.get("properties", {})
            offenders += [f"{group['title']}.{k}" for k in keys if not keys[k].get("description")]
    assert len(jobs) > 9
    assert_none(offenders)


def test_every_public_module_class_and_function_has_a_docstring():
    offenders = []
    for name, tree in trees_of("hpcfwi").items():
        offenders += [] if ast.get_docstring(tree) else [name]
        offenders += _undocumented(name, tree)
    assert_none(offenders)


def _undocumented(prefix, parent):
    """A method may leave its docstring to the method that it overrides."""
    nodes = [node for node in parent.body if isinstance(node, _DEFINITIONS)]
    documented = {node.name for node in nodes if ast.get_docstring(node)}  # overloads and setters
    documented |= _documented_in_bases(parent)
    for node in (node for node in nodes if not node.name.startswith("_")):
        if node.name not in documented:
            yield f"{prefix}.{node.name}"
        if isinstance(node, ast.ClassDef):
            yield from _undocumented(f"{prefix}.{node.name}", node)


def _documented_in_bases(node):
    found = set()
    for base in getattr(node, "bases", ()):
        name = ast.unparse(base).partition("[")[0].rpartition(".")[2]
        for _, parent in classes().get(name, ()) if name != node.name else ():
            methods = (each for each in parent.body if isinstance(each, _DEFINITIONS))
            found |= {each.name for each in methods if ast.get_docstring(each)}
            found |= _documented_in_bases(parent)
    return found


@cache
def classes():
    """The modules and the definitions of each class name."""
    found = defaultdict(list)
    for module, tree in trees_of("hpcfwi").items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                found[node.name].append((module, node))
    return dict(found)


def test_no_class_name_is_defined_twice():
    assert_none(
        f"{name} in {', '.join(module for module, _ in places)}"
        for name, places in classes().items()
        if len(places) > 1
    )
