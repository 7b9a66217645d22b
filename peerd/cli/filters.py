"""`peerd filter`."""

import sys
from pathlib import Path

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, note, print_json, print_table, say
from peerd.base.text import counted, parse_size, path_text
from peerd.base.textfile import open_lines
from peerd.cli.names import client_command, label, named
from peerd.filters.rules import Rule

_LINES_AT_ONCE = 10_000

allow_option = click.option(
    "--allow", is_flag=True, help="Exempt what matches from the clusters' filters, instead of blocking it."
)
private_option = click.option("--private", is_flag=True, help="Never share it with a cluster.")


@click.group("filter")
def filter_group() -> None:
    """Block or allow content, here and in your clusters."""


@filter_group.command()
@click.option("--sha256", metavar="HASH")
@click.option("--name", metavar="GLOB", help="A pattern for the whole name, such as '*.exe'.")
@click.option("--keyword", metavar="WORD", help="Text anywhere in the name.")
@click.option("--size", metavar="MIN-MAX", help="Such as 0-10kB, or 4GB- for no upper end.")
@click.option("--peer", metavar="ID", help="The provider.")
@allow_option
@private_option
@client_command
def add(api: Api, size: str | None, as_json: bool, **given: str | bool | None) -> None:
    """Add a rule. All the conditions given must match."""
    body: Document = {
        name: path_text(value) if isinstance(value, str) else value for name, value in given.items()
    }
    if size is not None:
        least, dash, most = size.partition("-")
        body["min_size"] = parse_size(least) if least else 0
        body["max_size"] = parse_size(most) if most else None if dash else body["min_size"]
    _print_rules(api, added := api.call("POST", "/v1/filters", body), as_json)
    if added["remark"]:
        note(f"warning: {added['remark']}")


@filter_group.command("list")
@client_command
def list_rules(api: Api, as_json: bool) -> None:
    """List your rules and your clusters'."""
    _print_rules(api, found := api.listing("/v1/filters"), as_json)
    for remark in {each["remark"]: None for each in found["items"] if not (each["active"] or as_json)}:
        note(remark)


@filter_group.command()
@click.argument("rule", metavar="ID")
@client_command
def remove(api: Api, rule: str, as_json: bool) -> None:
    """Remove one of your rules, here and in your clusters."""
    removed = api.call("DELETE", f"/v1/filters/{segment(rule)}")
    if as_json:
        return print_json(removed)
    return say(f"Removed {removed['id']} ({_rule(removed)})")


@filter_group.command("import")
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@click.option("--encoding", metavar="NAME", help="For a file that is not Unicode, such as cp1252.")
@allow_option
@private_option
@client_command
def import_rules(
    api: Api, file: Path, encoding: str | None, allow: bool, private: bool, as_json: bool
) -> None:
    """Add rules from sha256sum output, bare hashes, ClamAV .hsb lines or globs.

    Usable lines are added. The others are reported, and the exit status is then 2.
    """
    with open_lines(file, encoding) as stream:
        lines = list(stream)  # read whole, so that a damaged file adds no rule at all
    total: Document = {"added": 0, "known": 0, "unshared": 0, "skipped": [], "notes": []}
    for start in range(0, len(lines), _LINES_AT_ONCE):
        text = "".join(lines[start : start + _LINES_AT_ONCE])
        part = api.call("POST", "/v1/filter-list", {"text": text, "allow": allow, "private": private})
        total |= {
            "added": total["added"] + part["added"],
            "known": total["known"] + part["known"],
            "unshared": part["unshared"],
        }
        for kind in ("skipped", "notes"):
            total[kind] += [{**each, "line": each["line"] + start} for each in part.get(kind, ())]
    if as_json:
        print_json(total)
    else:
        say(f"Added {counted(total['added'], 'rule')}; {total['known']:,} known already.")
    if total["unshared"]:
        note(
            f"{counted(total['unshared'], 'older rule')} apply here only: "
            "they are beyond what one author may share."
        )
    for each in sorted(total["skipped"] + total["notes"], key=lambda each: each["line"]):
        note(f"{file}: line {each['line']}: {each['cause']}")
    if total["skipped"]:
        raise InvalidInput(f"{counted(len(total['skipped']), 'line')} could not be used")


@filter_group.command()
@client_command
def export(api: Api, as_json: bool) -> None:
    """Print your rules in a form that `import` reads."""
    exported = api.call("GET", "/v1/filter-list")
    if as_json:
        return print_json(exported)
    sys.stdout.buffer.write(exported["text"].encode())
    return None


def _print_rules(api: Api, document: Document, as_json: bool) -> None:
    if as_json:
        return print_json(document)
    rows = (
        (
            each["id"],
            each["source"],
            label(api, each["author"]),
            named(api, str(_rule(each))),
            "private" * each["private"] + "not in force" * (not each["active"]),
        )
        for each in document.get("items", [document])
    )
    return print_table(
        ["ID", "SOURCE", "AUTHOR", "RULE", ""], rows, "No rules yet. Add one with `peerd filter add`."
    )


def _rule(item: Document) -> Rule:
    return Rule._make(item[name] for name in Rule._fields)
