"""Lists what a checkout offers to programs: its modules, their public names, and the arguments of each callable.

python tests/unit/released/surface.py CHECKOUT >tests/unit/released/COMMIT.txt
"""

import ast
import inspect
import pkgutil
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path


def arguments(value):
    """Each argument, as `name`, `name=` if it has a default, and with `*` before it if it is passed by keyword."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and not each.name.startswith("_")
    ]


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((name.id, node) for name in ast.walk(target) if isinstance(name, ast.Name))


def _names(module, source):
    for name, node in _defined(ast.parse(source).body):
        yield f"{module}:{name}"
        if isinstance(node, ast.ClassDef):
            cls = pkgutil.resolve_name(f"{module}:{name}")
            data = {field.name for field in fields(cls)} if is_dataclass(cls) else set()
            yield from (f"{module}:{name}.{member}" for member, _ in _defined(node.body) if member not in data)
    yield from (f"{module}:{name}" for name in getattr(pkgutil.resolve_name(module), "__all__", ()))


def surface(checkout):
    roots = [checkout / "scheduler", checkout / "operator"]
    sys.path[:0] = map(str, roots)
    for root in roots:
        for file in sorted(root.rglob("*.py")):
            module = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            yield f"{module}:"
            for name in dict.fromkeys(_names(module, file.read_text())):
                if ":_" not in name and "._" not in name:
                    value = pkgutil.resolve_name(name)
                    own = getattr(value, "__module__", "").startswith("evenload")
                    yield " ".join([name, *(arguments(value) if own else ())])


if __name__ == "__main__":
    print(*surface(Path(sys.argv[1])), sep="\n")
