"""What a program can rely on, as lines of text. A release's lines are kept in `tests/files`, and must all stay true."""

import inspect
from importlib.metadata import entry_points

import typer

import hybridcam

VARIADIC = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
PLAIN = bool, int, float, str, tuple, type(None)


def python_lines():
    for name in hybridcam.__all__:
        exported = getattr(hybridcam, name)
        yield f"python {name}"
        if not inspect.isclass(exported):
            yield from _call_lines(name, exported)
            continue
        if issubclass(exported, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in exported.__mro__[1:-2])
        elif not getattr(exported, "_is_protocol", False):
            yield from _call_lines(name, exported)
        for member in members(exported):
            yield f"python {name}.{member}"
            if inspect.isfunction(method := getattr(exported, member, None)):
                yield from _call_lines(f"{name}.{member}", method)


def members(kind):
    """A class's public fields, properties and methods, without those that libraries give it."""
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] == kind.__module__.split(".")[0]]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _call_lines(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.kind not in VARIADIC]
    yield f"python {name} needs only ({', '.join(each.name for each in parameters if each.default is each.empty)})"
    for place, parameter in enumerate(parameters):
        yield f"python {name} takes {parameter.name}"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"python {name} takes {parameter.name} in place {place}"
        if isinstance(parameter.default, PLAIN):
            yield f"python {name} has the default {parameter.name}={parameter.default!r}"


def command_lines(app):
    root = typer.main.get_command(app)
    for name, command in {"hybridcam": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each not in arguments]
        needed = ", ".join(each.opts[0] for each in options if each.required)
        yield f"command {name} needs only {sum(each.required for each in arguments)} arguments and ({needed})"
        yield from (f"command {name} takes argument {place}" for place in range(len(arguments)))
        for option in options:
            value = "" if option.is_flag else " VALUE"
            yield from (f"command {name} {flag}{value}" for flag in option.opts + option.secondary_opts)


def route_lines(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            for spelling in _spellings(path, operation):
                yield from _operation_lines(f"route {method.upper()} {spelling}", operation, openapi)


def _spellings(path, operation):
    """A path that ends in `.{kind}` also stands for each ending that it allows, such as `.jpg`."""
    yield path
    for parameter in operation.get("parameters", ()):
        if path.endswith(ending := f".{{{parameter['name']}}}"):
            yield from (f"{path.removesuffix(ending)}.{choice}" for choice in parameter["schema"].get("enum", ()))


def _operation_lines(route, operation, openapi):
    yield from (f"{route} ?{each['name']}" for each in operation.get("parameters", ()) if each["in"] == "query")
    yield from (f"{route} takes {key}" for key in _keys(operation.get("requestBody", {}), openapi))
    for status, response in operation["responses"].items():
        if status.startswith("2"):
            yield f"{route} answers {status}"
            yield from (f"{route} gives {key}" for key in _keys(response, openapi))


def _keys(schema, openapi):
    """The dotted names of all properties under a piece of an OpenAPI description."""
    for key, value in enumerate(schema) if isinstance(schema, list) else schema.items():
        if key == "$ref":
            yield from _keys(openapi["components"]["schemas"][value.rsplit("/", 1)[1]], openapi)
        elif key == "properties":
            for name, inner in value.items():
                yield name
                yield from (f"{name}.{deeper}" for deeper in _keys(inner, openapi))
        elif isinstance(value, dict | list):
            yield from _keys(value, openapi)


def plugin_lines():
    for group in ("hybridcam.cameras", "hybridcam.triggers"):
        yield from (f"plugin {group} {each.name}" for each in entry_points(group=group) if callable(each.load()))
