"""Read a formula into a tree, with R's names, operators and precedence."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from capglm.errors import FormulaError


@dataclass(frozen=True)
class Literal:
    value: float | str
    text: str = field(compare=False)


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Call:
    """A function call. As in R, operators and parentheses are calls too."""

    function: str
    args: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    text: str = field(default="", compare=False)


Node = Literal | Name | Call


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


_TOKENS = re.compile(
    r"""\s*(?:
      (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
    | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<quoted>`[^`]+`)
    | (?:\w+::)?(?P<name>[\w.]+)
    | (?P<symbol>%in%|%%|%/%|\*\*|==|!=|<=|>=|[-+*/^:~!&|<>=(),\[\]{}])
    | (?P<other>\S))""",
    re.VERBOSE,
)
_BINDING = {
    **{"|": 1, "&": 2},
    **dict.fromkeys(["==", "!=", "<", ">", "<=", ">="], 4),
    **{"+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10, "**": 10},
}
_PREFIX_BINDING = {"!": 3, "-": 9, "+": 9}


class _Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(kind, match[kind], *match.span(kind))
            for match in _TOKENS.finditer(text)
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text), len(text)))
        self.position = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(repr(symbol) if symbol else "an operator such as +")

    def fail(self, wanted: str) -> NoReturn:
        token = self.next
        found = f"{token.text!r} at character {token.start + 1}" if token.text else "the end"
        raise FormulaError(
            f"Cannot read {self.text!r}: found {found}, where {wanted} should be. "
            + (
                "Conditions use R's operators: &, |, ! and %in% c(...)."
                if token.text in ("and", "or", "not", "in", "&", "|", "~", "=")
                else "A name with spaces or symbols goes in backticks, as in `body mass (g)`."
            )
        )

    def since(self, start: int) -> str:
        return " ".join(self.text[start : self.tokens[self.position - 1].end].splitlines())

    def expression(self, floor: int = 0) -> Node:
        start, left = self.next.start, self.operand()
        while (binding := _BINDING.get(self.next.text, 0)) > floor:
            operator = self.next.text.replace("**", "^")
            self.position += 1
            right = self.expression(binding - (operator == "^"))  # only ^ groups from the right
            left = Call(operator, (left, right), text=self.since(start))
        return left

    def operand(self) -> Node:
        kind, text, start, _ = self.next
        if kind in ("end", "other") or (kind == "symbol" and text not in "([{!-+"):
            self.fail("a name or a number")
        self.position += 1
        if kind == "number":
            return Literal(float(text.rstrip("L")), text)
        if kind == "string":
            return Literal(re.sub(r"\\(.)", r"\1", text[1:-1]), text)
        if text in _PREFIX_BINDING:
            return Call(text, (self.expression(_PREFIX_BINDING[text]),), text=self.since(start))
        if text == "{":  # formulaic's spelling of I()
            return self.call("I", "}", start)
        if text == "[":  # Python's spelling of c()
            return self.call("c", "]", start)
        if text == "(":
            return self.call("(", ")", start)
        if kind == "name" and self.accept("("):
            call = self.call(text, ")", start)
            if text == "Q" and len(call.args) == 1 and isinstance(call.args[0], Literal):
                return Name(str(call.args[0].value))  # patsy's spelling of backticks
            return call
        return Name(text.strip("`"))

    def call(self, function: str, closer: str, start: int) -> Call:
        args: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self.accept(closer):
            if (args or keywords) and not self.accept(","):
                self.fail(repr(closer))
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                name = self.next.text
                self.position += 2
                keywords.append((name, self.expression()))
            else:
                args.append(self.expression())
        if function == "(" and len(args) != 1:  # a Python tuple
            function = "c"
        return Call(function, tuple(args), tuple(keywords), self.since(start))


@functools.lru_cache(maxsize=256)
def parse_formula(text: str) -> tuple[Node | None, Node]:
    """Return the response, or None in a one-sided formula, and the right-hand side."""
    parser = _Parser(text)
    response = None if parser.next.text == "~" else parser.expression()
    parser.expect("~")
    right = parser.expression()
    parser.expect("")
    return response, right


def parse_expression(text: str) -> Node:
    """Read an expression that stands alone, such as a subset."""
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


def quoted(name: Node | str) -> str:
    """Return a node's text, or a column's name, as a formula must spell it."""
    if isinstance(name, (Literal, Call)):
        return name.text
    text = name if isinstance(name, str) else name.text
    return text if re.fullmatch(r"[^\W\d][\w.]*", text) else f"`{text}`"


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and all the nodes under it."""
    yield node
    if isinstance(node, Call):
        for child in (*node.args, *(value for _, value in node.keywords)):
            yield from walk(child)


def names_in(node: Node) -> list[str]:
    """Return the names that an expression reads, apart from those of its functions."""
    return list(dict.fromkeys(part.text for part in walk(node) if isinstance(part, Name)))


def function_of(node: Node) -> str | None:
    """Return the name of the outermost function, if the node is a call."""
    return node.function if isinstance(node, Call) else None
