"""Writes random programs from the statements in themes/.

A theme has variables with an invariant, such as a list and its length, and statements that keep
it. Any arrangement of them is thus correct. The statements are templates:

    $l, $L        one of the two copies of a theme's variable, and the other copy
    $size         a constant of the program, from 4 to 9
    $small        a constant from 0 to 4
    $e, $cond     a random expression or condition, which cannot overflow
    {{ a ~~ b }}  a in a correct program; a faulty one takes b in a few places

A faulty program may also get probes: assertions that are reached only if a variable has some
value, which show whether the analyzer lost that value. A theme can add probes of its own, which
write in one place and then ask for a value that another place must have kept, or gained.
"""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache
from random import Random

from .program import PACKAGE

_PLACEHOLDER = re.compile(r"\$(\w+)")
_CHOICE = re.compile(r"\{\{ ?(.*?) ?\}\}")
_DEEPEST = 2


@dataclass(frozen=True)
class Theme:
    variables: list[str]
    setup: str
    statements: list[str]
    #: Expressions that are always safe, and whose magnitude stays in the thousands.
    values: list[str]
    cleanup: str = ""
    #: Alternatives, of which a program takes one.
    types: list[str] = field(default_factory=lambda: [""])
    helpers: list[str] = field(default_factory=list)
    probes: list[str] = field(default_factory=list)


@cache
def _themes() -> dict[str, Theme]:
    paths = sorted((PACKAGE / "themes").glob("*.toml"))
    return {path.stem: Theme(**tomllib.loads(path.read_text())) for path in paths}


def theme_names() -> list[str]:
    return [name for name in _themes() if name != "numbers"]


def generate(random: Random, optimized: bool, faulty: bool, focus: str | None) -> str:
    """A faulty program has slips or probes, though no run need show them.

    One with a focus is short, and takes its probes from that theme.
    """
    probing = faulty and random.random() < 0.5
    source = _Writer(random, optimized, probing, focus).program()
    choices = range(len(_CHOICE.findall(source)))
    count = min(len(choices), random.randint(0 if probing else 2, 3)) if faulty else 0
    wrong, position = set(random.sample(choices, count)), iter(choices)

    def choose(choice: re.Match[str]) -> str:
        right, *others = (text.strip() for text in choice[1].split("~~"))
        return random.choice(others) if next(position) in wrong else right

    return _indent(_CHOICE.sub(choose, source))


def _indent(source: str) -> str:
    lines, depth = [], 0
    for line in filter(None, map(str.strip, source.splitlines())):
        lines.append("    " * (depth - line.startswith("}")) + line + "\n")
        depth += line.count("{") - line.count("}")
    return "".join(lines)


class _Writer:
    def __init__(self, random: Random, optimized: bool, probing: bool, focus: str | None) -> None:
        self.random, self.optimized, self.probing = random, optimized, probing
        self.focus = focus
        names = [focus] if focus else random.sample(theme_names(), random.choice([1, 1, 2, 3]))
        self.themes = [_themes()[name] for name in ["numbers", *names]]
        self.storage = random.choice(["local", "local", "global", "stack", "heap"])
        self.in_struct = self.storage in ("stack", "heap")
        self.size = random.randint(4, 9)
        self.functions: list[str] = []
        self.names = 0
        declarations = " ".join(text for theme in self.themes for text in theme.variables)
        self.known = {*_PLACEHOLDER.findall(declarations), "size", "small", "e", "cond"}

    def program(self) -> str:
        variables = self.for_both([f"{text};" for t in self.themes for text in t.variables], "")
        prefix = "s->" if self.in_struct else ""
        setup = self.for_both([theme.setup for theme in self.themes], prefix)
        body = self.statements(0, 2 if self.focus else self.random.randint(3, 7))
        cleanup = self.for_both([theme.cleanup for theme in self.themes], prefix)
        if self.storage == "local":
            outer, inner = "", variables
        elif self.storage == "global":
            outer, inner = re.sub(r"(?m)^(?=.)", "static ", variables), ""
        else:
            # The sanitizers miss an overrun inside a struct, which must not spoil the next member.
            padded = re.sub(r"(\w+)\[\d+\];", r"\g<0> char after_\1[16];", variables)
            outer = f"struct state {{\n{padded}\n}};"
            inner = "struct state whole, *s = &whole;"
            if self.storage == "heap":
                inner = "struct state *s = ALLOC(sizeof *s);"
                cleanup += "\nfree(s);"
        main = ["int main(void) {", inner, setup, body, cleanup, "return 0;", "}"]
        code = "\n".join([outer, *self.functions, *main])
        jumps = ["#include <setjmp.h>"] if "setjmp" in code else []
        types = [self.fill(self.random.choice(theme.types)) for theme in self.themes]
        return "\n".join(['#include "case.h"', *jumps, *types, self.with_helpers(code)])

    def with_helpers(self, code: str) -> str:
        """Puts first the helpers that the code names. Each may use those before it."""
        for helper in reversed([helper for theme in self.themes for helper in theme.helpers]):
            name = re.findall(r"(\w+)\(", helper)[0]
            if re.search(rf"\b{name}\b", code):
                code = f"{self.fill(helper)}\n{code}"
        return code

    def for_both(self, templates: list[str], prefix: str) -> str:
        return "\n".join(self.fill(text, copy, prefix) for text in templates for copy in (0, 1))

    def fill(self, template: str, copy: int | None = None, prefix: str | None = None) -> str:
        first = self.random.randrange(2) if copy is None else copy
        holder = ("s->" if self.in_struct else "") if prefix is None else prefix

        def replace(placeholder: re.Match[str]) -> str:
            match name := placeholder[1]:
                case "size":
                    return str(self.size)
                case "small":
                    return str(self.random.randint(0, 4))
                case "e":
                    return self.expression(2)
                case "cond":
                    return self.condition()
            return f"{holder}{name.lower()}{first ^ name.isupper()}"

        return _PLACEHOLDER.sub(replace, template)

    def value(self) -> str:
        return self.fill(self.random.choice(self.random.choice(self.themes).values))

    def expression(self, depth: int) -> str:
        pick = self.random.choice
        if depth == 0 or self.random.random() < 0.4:
            return self.value() if self.random.random() < 0.8 else str(self.random.randint(0, 9))
        left = self.expression(depth - 1)
        match self.random.randrange(8):
            case 0:
                return f"({self.value()} * {pick([self.value(), '2', '-3'])})"
            case 1 | 2:
                return f"({left} {pick(['/', '%', '>>', '&', '|', '^'])} {pick('12347')})"
            case 3:
                return f"({pick(['signed char', 'unsigned char', '_Bool'])}){left}"
            case _:
                return f"({left} {pick('+-')} {self.expression(depth - 1)})"

    def condition(self) -> str:
        pick = self.random.choice
        match self.random.randrange(8):
            case 0 | 1:
                return "maybe()"
            case 2:
                return f"({self.condition()} {pick(['&&', '||'])} {self.condition()})"
        cast = pick(["", "", "", "(unsigned)"])
        comparison = pick(["<", "<=", ">", ">=", "==", "!="])
        return f"{cast}{self.expression(1)} {comparison} {self.expression(0)}"

    def probe(self) -> str:
        own = (self.themes[-1] if self.focus else self.random.choice(self.themes)).probes
        if own and (self.focus or self.random.randrange(4) == 0):
            return f"{{\n{self.fill(self.random.choice(own)).strip()}\n}}"
        bound = self.random.choice(["", "", f"{self.value()} + "]) + str(self.random.randint(-1, 6))
        comparison = self.random.choice(["==", "==", "<", ">"])
        return f"if ({self.value()} {comparison} {bound}) assert(between(0, 2));"

    def statements(self, depth: int, count: int = 0) -> str:
        lines = []
        for _ in range(count or self.random.randint(1, 2)):
            nested = depth < _DEEPEST and self.random.random() < 0.3
            lines.append(self.compound(depth + 1) if nested else self.simple())
            if self.probing and self.random.random() < 0.5:
                lines.append(self.probe())
        return "\n".join(lines)

    def simple(self) -> str:
        theme = self.random.choice(self.themes + self.themes[1:])
        usable = [t for t in theme.statements if self.known >= {*_PLACEHOLDER.findall(t.lower())}]
        text = self.fill(self.random.choice(usable)).strip()
        declares = re.search(r"(?m)^(int|char|long|unsigned|size_t|struct|union|void) ", text)
        return f"{{\n{text}\n}}" if declares else text

    def fresh(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def compound(self, depth: int) -> str:
        forms = [self.branch, self.branch, self.loop, self.loop, self.switch]
        if self.storage != "local":
            forms += [self.call, self.call, self.recursion, self.indirect_call]
        # An optimiser need not keep what was assigned to a local between setjmp and longjmp.
        if self.storage == "global" or not self.optimized:
            forms.append(self.jump)
        return self.random.choice(forms)(depth)

    def branch(self, depth: int) -> str:
        otherwise = f" else {{\n{self.statements(depth)}\n}}" if self.random.randrange(2) else ""
        return f"if ({self.condition()}) {{\n{self.statements(depth)}\n}}{otherwise}"

    def loop(self, depth: int) -> str:
        counter, body = self.fresh("round"), self.statements(depth)
        if self.random.randrange(3) == 0:
            leave = self.random.choice(["break", "continue"])
            body += f"\nif ({self.condition()}) {leave};\n{self.statements(depth)}"
        rounds = self.random.choice(["between(0, 6)", "between(0, 40)", "2", "5"][depth - 1 :])
        return f"for (int {counter} = {rounds}; {counter} > 0; {counter}--) {{\n{body}\n}}"

    def switch(self, depth: int) -> str:
        labels = [f"case {value}" for value in self.random.sample(range(4), 2)] + ["default"]
        ends = ["break;", "break;", ""]
        arms = [f"{at}:\n{self.statements(depth, 1)}\n{self.random.choice(ends)}" for at in labels]
        return "\n".join([f"switch ((int){self.expression(1)}) {{", *arms, "}"])

    def function(self, body: str) -> str:
        name = self.fresh("step")
        parameters = "struct state *s" if self.in_struct else "void"
        self.functions.append(f"static void {name}({parameters}) {{\n{body}\n}}")
        return name

    def call(self, depth: int) -> str:
        name = self.function(self.statements(depth))
        if self.storage == "global" and self.random.randrange(4) == 0:
            self.functions.append("void call_back(void (*)(void));")
            return f"call_back({name});"
        call = f"{name}({'s' * self.in_struct});"
        return self.random.choice([call, f"{call}\n{self.simple()}\n{call}"])

    def indirect_call(self, depth: int) -> str:
        first, second = (self.function(self.statements(depth, 1)) for _ in range(2))
        table = self.fresh("table")
        self.functions.append(f"static __typeof__(&{first}) {table}[] = {{ {first}, {second} }};")
        return f"{table}[{self.condition()}]({'s' * self.in_struct});"

    def recursion(self, depth: int) -> str:
        name, before, after = self.fresh("descend"), self.statements(depth, 1), self.simple()
        parameter, argument = ("struct state *s, ", "s, ") if self.in_struct else ("", "")
        body = f"{before}\nif (levels > 0) {name}({argument}levels - 1);\n{after}"
        self.functions.append(f"static void {name}({parameter}int levels) {{\n{body}\n}}")
        return f"{name}({argument}between(0, 4));"

    def jump(self, depth: int) -> str:
        target, throw = self.fresh("target"), self.fresh("throw")
        self.functions.append(f"static jmp_buf {target};")
        self.functions.append(f"static void {throw}(int now) {{ if (now) longjmp({target}, 1); }}")
        body = f"{self.statements(depth)}\n{throw}({self.condition()});\n{self.simple()}"
        return f"if (setjmp({target}) == 0) {{\n{body}\n}} else {{\n{self.simple()}\n}}"
