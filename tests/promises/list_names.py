"""List a release's public names for names.json: {module: {name: arguments, members or null}}."""

import ast
import importlib
import inspect
import textwrap

import bcibench

RUN_ON_IMPORT = ("__main__", "preload")


def arguments(function):
    """Names in order, marked = if they have a default, and after a * if they are keyword-only."""
    spec = function.args
    first_default = len(spec.args) - len(spec.defaults)
    names = [a.arg + ("=" if i >= first_default else "") for i, a in enumerate(spec.args)]
    keywords = [a.arg + ("=" if d else "") for a, d in zip(spec.kwonlyargs, spec.kw_defaults, strict=True)]
    return " ".join([*names, "*", *keywords] if keywords else names)


def public_names(body):
    """For each name that the statements define: a function's arguments, a class's members, or None."""
    names = {}
    for node in body:
        if isinstance(node, ast.FunctionDef):
            is_property = any("property" in ast.unparse(d) for d in node.decorator_list)
            names[node.name] = None if is_property else arguments(node)
        elif isinstance(node, ast.ClassDef):
            names[node.name] = public_names(node.body)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names |= {name.id: None for name in ast.walk(target) if isinstance(name, ast.Name)}
        elif isinstance(node, ast.ImportFrom):
            names |= {alias.name: None for alias in node.names if alias.asname == alias.name}
    return {name: value for name, value in names.items() if not name.startswith("_") or name == "__init__"}


def is_private(dotted):
    return any(part.startswith("_") for part in dotted.split("."))


def names_by_module(package):
    """The names that each public module under a package's folder defines."""
    modules = {}
    for path in sorted(package.rglob("*.py")):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        if path.stem not in RUN_ON_IMPORT and not is_private(module):
            modules[module] = public_names(ast.parse(path.read_text()).body)
    return modules


def definition_of(value):
    """The arguments of a function, or the members of a class, read from its source."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(value))).body
    if isinstance(node, ast.ClassDef):
        return public_names(node.body)
    return arguments(node)


def exported_names():
    """The names of `bcibench.__all__`, most of which are defined in private modules."""
    return {name: definition_of(getattr(bcibench, name)) for name in bcibench.__all__}


def add_inherited_members(modules):
    """Give each class the public members that it has from a private base, which no other entry lists."""
    for module, names in modules.items():
        for name, members in names.items():
            if not isinstance(members, dict):
                continue
            kind = getattr(importlib.import_module(module), name)
            for base in kind.__mro__[1:]:
                dotted = f"{base.__module__}.{base.__name__}"
                if dotted.startswith("bcibench.") and is_private(dotted):
                    for member, signature in definition_of(base).items():
                        members.setdefault(member, signature)
