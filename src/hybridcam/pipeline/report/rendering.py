"""Fill in one of this folder's pages."""

from importlib.metadata import version

SIGNATURE = b'<meta name="generator" content="hybridcam">'  # in every page's head


def render(template: str, **values: object) -> bytes:
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader("hybridcam.pipeline.report", "."), autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(values, version=version("hybridcam")).encode("utf-8", "replace")
