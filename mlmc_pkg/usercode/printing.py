"""A syntax tree as text that is the same on every version of Python.

`ast.unparse` is steady except for f-strings, whose quotes and escapes vary even between patch releases. They are
therefore printed here. The quotes are chosen as Python 3.11 chooses them, so that the keys made there stay the same.
"""

import ast

_QUOTES = ("'", '"', '"""', "'''")


def steady_text(tree: ast.AST) -> str:
    """Return the tree as source text. The tree is changed in the process."""
    return ast.unparse(_Printer(within_field=False).visit(tree))


class _Printer(ast.NodeTransformer):
    """Replaces each f-string, and each string within the field of an f-string, by a name that holds its text."""

    def __init__(self, within_field: bool) -> None:
        self.within_field = within_field

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if self.within_field and isinstance(node.value, str):
            return ast.Name((node.kind or "") + _quoted([_escaped(node.value, keep="\n\t")]))
        return node

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        if self.within_field:
            return ast.Name("f" + _quoted([_escaped(_piece(node), keep="\n\t")]))
        pieces = [_escaped(_piece(part), keep="" if isinstance(part, ast.Constant) else "\n\t") for part in node.values]
        return ast.Name("f" + _quoted(pieces))


def _piece(node: ast.AST) -> str:
    """Return the text of an f-string, or of one of its literal parts or fields, without the quotes."""
    if isinstance(node, ast.JoinedStr):
        return "".join(map(_piece, node.values))
    if isinstance(node, ast.Constant):
        return str(node.value).replace("{", "{{").replace("}", "}}")
    assert isinstance(node, ast.FormattedValue)
    # A field needs brackets round the same expressions as the first operand of a conditional does.
    operand = _Printer(within_field=True).visit(node.value)
    text = ast.unparse(ast.IfExp(ast.Name("_"), operand, ast.Name("_"))).removesuffix(" if _ else _")
    if text.startswith("{"):
        text = " " + text
    if node.conversion >= 0:
        text += "!" + chr(node.conversion)
    if node.format_spec:
        text += ":" + _piece(node.format_spec)
    return "{" + text + "}"


def _escaped(text: str, keep: str) -> str:
    """Escape backslashes and the characters that cannot be printed, except those in `keep`."""
    return "".join(
        character
        if character in keep or (character.isprintable() and character != "\\")
        else character.encode("unicode_escape").decode()
        for character in text
    )


def _quoted(pieces: list[str]) -> str:
    """Join the pieces within the first kind of quote that none of them contains, or ends with a part of."""
    text = "".join(pieces)
    quotes = [quote for quote in _QUOTES if quote not in text and (len(quote) == 3 or "\n" not in text)]
    quotes.sort(key=lambda quote: [piece.endswith(quote[0]) for piece in reversed(pieces)])
    if not quotes or text.endswith(quotes[0][0]):
        return f"`{text!r}`"  # no Python source has backticks, so this stands for nothing else
    return quotes[0] + text + quotes[0]
