"""The guards that the source marks, the tests that claim them, and the source without one.

What follows a `# guard: NAME` comment is removed like this:
- an operand of `and` or `or`, or the `if` of a comprehension, on a line of its own: it is dropped;
- `if`: its branch is never taken. With `# guard (always): NAME`, it is always taken;
- `with`: its body runs bare;
- an assignment or a `return` of `f(x, ...)`: the value is `x`;
- any other statement: it is dropped.
"""

import ast
import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_MARK = re.compile(r"^ *# guard( \(always\))?: (.+)\n", re.MULTILINE)


class Guard(NamedTuple):
    name: str
    file: Path
    line: int  # the one after the comment
    always: bool


def guards():
    sources = {path: path.read_text() for top in ("peerd", "mediator") for path in (ROOT / top).rglob("*.py")}
    return [
        Guard(mark[2], path.relative_to(ROOT), text.count("\n", 0, mark.end()) + 1, bool(mark[1]))
        for path, text in sorted(sources.items())
        for mark in _MARK.finditer(text)
    ]


def claims():
    """The ids of the tests that claim each guard."""
    found = {}
    for path in sorted((ROOT / "tests").rglob("test_*.py")):
        for test in ast.parse(path.read_text()).body:
            for mark in getattr(test, "decorator_list", ()):
                if isinstance(mark, ast.Call) and ast.unparse(mark.func) == "pytest.mark.guard":
                    for name in mark.args:
                        found.setdefault(name.value, []).append(f"{path.relative_to(ROOT)}::{test.name}")
    return found


def without(guard):
    tree = ast.parse((ROOT / guard.file).read_text())
    remover = _Remover(guard)
    source = ast.unparse(ast.fix_missing_locations(remover.visit(tree)))
    assert remover.done, f"nothing that can be removed follows the mark of {guard.name!r}"
    return source


class _Remover(ast.NodeTransformer):
    def __init__(self, guard):
        self._guard, self.done = guard, False

    def _takes(self, node):
        """Whether this is the first, and so the outermost, node on the guard's line."""
        if self.done or node.lineno != self._guard.line:
            return False
        self.done = True
        return True

    def visit(self, node):
        if isinstance(node, ast.stmt) and self._takes(node):
            return self._in_place_of(node)
        if isinstance(node, ast.BoolOp):
            neutral = ast.Constant(isinstance(node.op, ast.And))
            node.values = [neutral if self._takes(each) else each for each in node.values]
        if isinstance(node, ast.comprehension):
            node.ifs = [each for each in node.ifs if not self._takes(each)]
        return self.generic_visit(node)

    def _in_place_of(self, statement):
        match statement:
            case ast.If(test):
                # The test is still evaluated, since it may assign a name.
                statement.test = ast.Subscript(
                    ast.Tuple([test, ast.Constant(self._guard.always)]), ast.Constant(1)
                )
            case ast.With(body=body) | ast.AsyncWith(body=body):
                return body
            case ast.Assign(value=ast.Call(args=[first, *_])) | ast.Return(value=ast.Call(args=[first, *_])):
                statement.value = first
            case _:
                return ast.Pass()
        return statement
