"""Models from text, such as beta_g(exponentiated(lindley)). No code is evaluated."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from jaxlife._errors import InputError, suggestion
from jaxlife.distributions import generator_catalogue, model_catalogue
from jaxlife.distributions.model import Model

MAX_LENGTH = 2000
MAX_DEPTH = 16

MODELS: dict[str, Model] = {k: v for k, v in vars(model_catalogue).items() if k[0] != "_"}
GENERATORS: dict[str, Callable[..., Model]] = {
    k: v for k, v in vars(generator_catalogue).items() if k[0] != "_"
}
# Models from `define`, by lower-case name.
DEFINED: dict[str, Model] = {}

# The papers' abbreviations, where they differ from our name by more than letter case.
ABBREVIATIONS = {
    "ALLoGExp": "allog_exponential",
    "APTLL": "apt_loglogistic",
    "LLoGW": "loglogistic_weibull",
    "OGELLD": "ogell",
    "Exp": "exponential",
    "EE": "exponentiated_exponential",
    "LLo": "loglogistic",
    "LLoG": "loglogistic",
    "LE": "lindley_exponential",
    "NHE": "nadarajah_haghighi",
    "LLoGE": "loglogistic_exponential",
    "LLoGR": "loglogistic_rayleigh",
    "GD": "gamma_dagum",
    "BW": "beta_weibull",
    "KW": "kumaraswamy_weibull",
    "NMW": "new_modified_weibull",
    "BGE": "beta_generalized_exponential",
    "BGL": "beta_generalized_lindley",
    "EMW": "exponentiated_modified_weibull",
    "ELLog": "dagum",
    "LeLLog": "burr12",
    "BXII": "burr12(scale=1)",
    "TLBXII": "topp_leone(burr12(scale=1))",
    "MOBXII": "marshall_olkin(burr12(scale=1))",
    "KwBXII": "kumaraswamy(burr12(scale=1))",
    "BBXII": "beta_g(burr12(scale=1))",
    "BEBXII": "beta_g(exponentiated(burr12(scale=1)))",
    "FBBXII": "beta_g(burr12)",
    "FKwBXII": "kumaraswamy(burr12)",
    "ZBBXII": "zb_gamma(burr12(scale=1))",
}
_EXPANSIONS = {short.lower(): long for short, long in ABBREVIATIONS.items()}

_TOKEN = re.compile(
    r"(?P<name>[^\W\d]\w*)|(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<mark>\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def is_built_in(name: str) -> bool:
    return any(name.lower() in names for names in (MODELS, GENERATORS, _EXPANSIONS))


def get_model(model: Model | str) -> Model:
    """The model that a name or an expression stands for. A model is returned as it is.

    >>> get_model("marshall_olkin(burr12(scale=1))").parameters
    ('c', 'k', 'p')
    """
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"Expected a model, its name or an expression; got {model!r}.")
    if len(model) > MAX_LENGTH:
        raise InputError(f"A model expression may have at most {MAX_LENGTH} characters.")
    return parse(model, DEFINED)


def parse(expression: str, defined: dict[str, Model]) -> Model:
    parser = _Parser(expression, defined)
    parsed = parser.model(depth=1)
    if parser.peek().kind != "end":
        parser.fail(f"Unexpected {parser.peek().text!r}", parser.peek())
    return parsed


class _Parser:
    def __init__(self, text: str, defined: dict[str, Model]) -> None:
        self.text, self.defined = " ".join(text.split()), defined
        matches = _TOKEN.finditer(self.text)
        self.tokens = [_Token(str(m.lastgroup), m.group(), m.start()) for m in matches]

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[ahead] if ahead < len(self.tokens) else _Token("end", "", len(self.text))

    def accept(self, mark: str) -> bool:
        found = self.peek().text == mark
        if found:
            del self.tokens[0]
        return found

    def take(self, kind: str, wanted: str) -> _Token:
        if self.peek().kind != kind:
            self.fail(f"Expected {wanted}", self.peek())
        return self.tokens.pop(0)

    def fail(self, problem: str, token: _Token, hint: str = "") -> NoReturn:
        before, after = self.text[: token.position][-40:], self.text[token.position :][:40]
        place = f" at character {token.position + 1}: {before}>>{after}"
        raise InputError(f"{problem}{'' if self.text == token.text else place}.{hint}")

    def model(self, depth: int) -> Model:
        head = self.take("name", "the name of a model")
        if depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", head)
        name = head.text.lower()
        if not is_built_in(name) and name not in self.defined:
            hint = suggestion(name, [*ABBREVIATIONS, *MODELS, *GENERATORS, *self.defined])
            self.fail(f"Unknown model {head.text!r}", head, hint or " See `jaxlife models`.")
        operands, keywords = self.arguments(depth) if self.accept("(") else ([], {})
        built = self.build(head, operands, keywords)
        for keyword, (token, value) in keywords.items():
            try:
                built = built.fix(**{keyword: value})
            except InputError as error:
                problem, _, hint = str(error).rstrip(".").partition(". ")
                self.fail(problem, token, f" {hint}" if hint else "")
        return built

    def build(self, head: _Token, operands: list[Model], keywords: dict[str, Any]) -> Model:
        name = head.text.lower()
        if name not in GENERATORS:
            if operands:
                self.fail(f"{head.text} is not a generator, so it takes only name=value", head)
            return MODELS.get(name) or self.defined.get(name) or get_model(_EXPANSIONS[name])
        if not operands or (len(operands) > 1 and name != "series"):
            self.fail(f"{head.text} is a generator and takes a model, as in {name}(weibull)", head)
        if "scaled" in keywords and name != "series":
            return GENERATORS[name](*operands, scaled=bool(keywords.pop("scaled")[1]))
        return GENERATORS[name](*operands)

    def arguments(self, depth: int) -> tuple[list[Model], dict[str, Any]]:
        operands, keywords = [], {}
        while not self.accept(")"):
            if self.peek(1).text == "=":
                keyword = self.take("name", "the name of a parameter")
                if keyword.text in keywords:
                    self.fail(f"{keyword.text} is given twice", keyword)
                self.accept("=")
                keywords[keyword.text] = keyword, self.value(keyword.text)
            elif self.peek().kind == "number":
                self.fail("A value needs its parameter's name, as in shape=2,", self.peek())
            else:
                operands.append(self.model(depth + 1))
            if not self.accept(",") and self.peek().text != ")":
                self.fail("Expected ',' or ')'", self.peek())
        return operands, keywords

    def value(self, keyword: str) -> float:
        if keyword == "scaled" and self.peek().text.lower() in ("true", "false"):
            return self.tokens.pop(0).text.lower() == "true"
        return float(self.take("number", "a number").text)
