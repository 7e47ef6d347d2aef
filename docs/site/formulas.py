"""Turns each `math` block into MathML, which browsers draw without a script."""

from latex2mathml.converter import convert


def on_config(config):
    fence = {"name": "math", "class": "math", "format": as_mathml}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}


def as_mathml(source, *_, **__):
    return f'<div class="formula">{convert(source, display="block")}</div>'
