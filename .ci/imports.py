"""Fails if modules of one crate import each other.

At every level of a crate's tree, the siblings must form no cycle. A name counts against the module that defines it,
through any re-exports. A module may use its own parent, whose job it shares.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]


def code_of(file: Path) -> str:
    """The file less its tests, comments and strings."""
    text = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
    return re.sub(r'//[^\n]*|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', "", text, flags=re.DOTALL)


def expand(tree: str) -> Iterator[Module]:
    """The paths of a `use` tree, such as `a::{b, c::d}`."""
    stack: list[list[str]] = [[]]
    path: list[str] = []
    for token in re.findall(r"\w+|[{},*]", re.sub(r"\s+as\s+\w+", "", tree)) + [","]:
        if token == "{":
            stack.append(stack[-1] + path)
        elif token in ",}" and path:
            yield tuple(stack[-1] + path)
        if token == "}":
            stack.pop()
        path = [] if token in "{,}" else path + [token]


class Crate:
    def __init__(self, source: Path) -> None:
        self.code: dict[Module, str] = {}
        for file in source.rglob("*.rs"):
            parts = file.relative_to(source).with_suffix("").parts
            if parts[-1] != "tests":
                self.code[parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts] = code_of(file)

    def uses(self, module: Module) -> Iterator[Module]:
        for tree in re.findall(r"\buse\s+([^;]*);", self.code[module]):
            yield from expand(tree)

    def paths(self, module: Module) -> Iterator[Module]:
        yield from self.uses(module)
        for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse\s[^;]*;", "", self.code[module])):
            yield tuple(path.split("::"))

    def definer(self, module: Module, path: Module) -> Module | None:
        """The module that defines what `path` names in `module`, unless another crate does."""
        if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in self.code:
            return None
        for name in path:
            if name == "crate":
                module = ()
            elif name == "super":
                module = module[:-1]
            elif (*module, name) in self.code:
                module = (*module, name)
            elif name != "self":
                imported = next((used for used in self.uses(module) if used[-1] == name), None)
                return module if imported is None else self.definer(module, imported)
        return module

    def cycle(self) -> list[Module]:
        needs: dict[Module, set[Module]] = defaultdict(set)
        for module in self.code:
            for other in filter(None, (self.definer(module, path) for path in self.paths(module))):
                fork = next((at for at, (a, b) in enumerate(zip(module, other)) if a != b), None)
                if fork is not None:
                    needs[module[: fork + 1]].add(other[: fork + 1])
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            return list(reversed(error.args[1]))
        return []


def main() -> int:
    sources = [Path(folder) for folder in sys.argv[1:]]
    cycles = {source: cycle for source in sources if (cycle := Crate(source).cycle())}
    for source, cycle in cycles.items():
        print(f"{source}: {' imports '.join('::'.join(module) for module in cycle)}")
    print(f"{len(sources) - len(cycles)} of {len(sources)} crates have no cycle of imports")
    return int(bool(cycles) or not sources)


if __name__ == "__main__":
    sys.exit(main())
