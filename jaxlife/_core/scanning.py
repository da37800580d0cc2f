"""A cursor over tokens, for the parsers of densities and of covariates."""

from typing import NamedTuple


class Token(NamedTuple):
    kind: str  # number, name, string, mark or end
    text: str
    position: int


class Cursor:
    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text, self.tokens, self.index = text, tokens, 0

    def peek(self, ahead: int = 0) -> Token:
        index = self.index + ahead
        return self.tokens[index] if index < len(self.tokens) else Token("end", "", len(self.text))

    def accept(self, *marks: str) -> Token | None:
        if (token := self.peek()).text not in marks:
            return None
        self.index += 1
        return token
