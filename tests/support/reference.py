"""The tables in docs/ that come from the code. `make docs` rewrites them, and a test keeps them current."""

import re
import typing
from pathlib import Path

from mediator import api as mediator_api
from mediator.settings import MediatorSettings
from peerd import api
from peerd.base import limits
from peerd.base.program.options import options_for
from peerd.network.timers import PRESETS, Interval
from peerd.node.settings import Settings
from peerd.share.exclusions import CLUTTER

DOCS = Path(__file__).parents[2] / "docs"
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |\n" for line in lines
    )


def _settings(model):
    rows = []
    for option in options_for(model):
        field = model.model_fields[option.name]
        value = "|".join(getattr(option.type, "choices", ())) or option.metavar or "PATH"
        flag = (
            " | ".join(option.opts + option.secondary_opts) if option.is_flag else f"{option.opts[0]} {value}"
        )
        default = "" if option.is_flag or field.default in (None, []) else f"`{field.default}`"
        rows.append([f"`{flag}`{' …' * option.multiple}", default, field.description])
    return _table(["Flag", "Default", "Meaning"], rows)


def _routes(routes):
    rows = (
        [
            f"`{route.method} {route.path}`",
            ", ".join(
                ["public" if route.public else "open"] * route.open
                + [f"`{route.scope}`"] * (route.scope != "admin")
            ),
            route.handler.__doc__,
        ]
        for route in routes
    )
    return _table(["Route", "", "Meaning"], rows)


def _limits():
    def shown(name, value):
        if name.endswith("_BYTES"):
            power = (value.bit_length() - 1) // 10
            return f"{value >> 10 * power} {['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}"
        return f"{value:g} s" if name.endswith("_SECONDS") else f"{value:,}"

    notes = {name: typing.get_args(kind)[1] for name, kind in limits.__annotations__.items()}
    return _table(
        ["Limit", "Value", "Applies to"],
        ([f"`{name}`", shown(name, getattr(limits, name)), note] for name, note in notes.items()),
    )


def _timers():
    columns = [(preset, size) for preset in PRESETS for size in (3, 100)]
    names = [name for name, value in vars(PRESETS["lan"]).items() if isinstance(value, Interval)]
    rows = (
        [f"`{name}`", *(f"{getattr(PRESETS[preset], name).at(size):.3g}" for preset, size in columns)]
        for name in names
    )
    return _table(["Seconds", *(f"`{preset}`, {size} peers" for preset, size in columns)], rows)


TABLES = {
    "settings": lambda: _settings(Settings),
    "mediator_settings": lambda: _settings(MediatorSettings),
    "routes": lambda: _routes(api.routes),
    "mediator_routes": lambda: _routes(mediator_api.routes),
    "clutter": lambda: f"Excluded by default, in any case: {', '.join(f'`{each}`' for each in CLUTTER)}.\n",
    "limits": _limits,
    "timers": _timers,
}


def refreshed(text):
    return _BLOCK.sub(lambda block: block[1] + TABLES[block[2]]() + block[3], text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(refreshed(page.read_text()))
