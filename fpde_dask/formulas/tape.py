"""A graph as code for `sampling.tape`."""

import collections
import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.formulas.gathering import can_gather, interpolated
from fpde_dask.formulas.lookup import Lookup
from fpde_dask.formulas.nodes import Node, Value, ordered, rebuilt, with_arguments
from fpde_dask.formulas.operations import OPERATIONS
from fpde_dask.sampling import tape

_CODES = {name: number for number, name in enumerate(tape.NAMES)}
_IN_CACHE = 2**14  # numbers, in all the registers


class _Call(NamedTuple):
    function: Callable[[Array], Array]
    arguments: list[int]
    parts: list[int]
    results: list[int]


class Tape:
    """The `inputs` are the first registers, and keep their values. `results` names the others."""

    def __init__(self, inputs: Sequence[Node], results: Sequence[Value]) -> None:
        results = _with_gathers(results)
        writer = _Writer(inputs, results)
        self.code = np.array(writer.lines, dtype=np.uint64).reshape(-1, 5)
        self.results = np.array([writer.register(each) for each in results], dtype=np.uint64)
        self.calls, self.constants, self.rows = writer.calls, writer.constants, writer.rows
        self.tables = writer.tables
        self.is_read = writer.is_read

    def registers(self, columns: int) -> Array:
        # Rows that begin at a cache line, and not all in the same set of the cache.
        width = columns + -columns % 16 + 8
        rows = self.rows + -(-max(self.tables.values(), default=0) // width)
        spare = np.zeros(rows * width + 8)
        flat = spare[-spare.ctypes.data // 8 % 8 :][: rows * width]
        for table, back in self.tables.items():
            flat[-back:][: table.values.size] = table.values.ravel()
        registers = flat.reshape(rows, width)
        for text, row in self.constants.items():
            registers[row] = float(text)
        return registers

    @functools.cached_property
    def columns(self) -> int:
        """How many to run at once: few enough for the cache, but enough to repay Python's calls."""
        if self.calls:
            return int(np.clip(2**21 // self.rows, 32, 4096)) // 32 * 32
        return int(np.clip(_IN_CACHE // self.rows, 64, 256)) // 32 * 32

    def make_call(self, line: int, registers: Array, columns: int) -> None:
        function, arguments, parts, results = self.calls[line]
        with np.errstate(all="ignore"):
            registers[results, :columns] = function(registers[arguments, :columns])[parts]

    def __call__(self, given: Array) -> Array:
        """The results, from a row for each input."""
        if not self.calls:
            return self.tabulate(np.empty((1, 0)), np.empty((1, 0), np.int32), given[None])[0]
        out = np.empty((len(self.results), given.shape[1]))
        width = min(self.columns, max(given.shape[1], 1))
        registers = self.registers(width)
        for start in range(0, given.shape[1], width):
            count = min(width, given.shape[1] - start)
            line = -1
            registers[: len(given), :count] = given[:, start : start + width]
            while (line := tape.execute(self.code, line + 1, registers, count)) < len(self.code):
                self.make_call(line, registers, count)
            out[:, start : start + width] = registers[self.results, :count]
        return out

    def tabulate(
        self, table: Array, which: NDArray[np.int32], given: Array, wanted: int | None = None
    ) -> Array:
        """The first `wanted` results, for each layer of `given` and `which`.

        After the `given` inputs come those rows of the table.
        """
        if self.calls:
            layers = zip(given, which, strict=True)
            return np.array(
                [self(np.vstack([own, table[rows].T]))[:wanted] for own, rows in layers]
            )
        registers = self.registers(min(self.columns, given.shape[2]))
        given = np.ascontiguousarray(given)
        results = self.results[:wanted]
        read = np.flatnonzero(self.is_read[given.shape[1] :]).astype(np.uint64)
        return tape.tabulate(self.code, registers, table, read, which, given, results)


class _Writer:
    """Writes the lines, and uses a register again once its value is needed no more."""

    def __init__(self, inputs: Sequence[Node], results: Sequence[Value]) -> None:
        self.lines: list[list[int]] = []
        self.calls: dict[int, _Call] = {}
        self.constants: dict[str, int] = {}
        self.tables: dict[Lookup, int] = {}
        """For each, how far before the end of the registers its values begin."""
        self.held = {node: row for row, node in enumerate(inputs)}
        self.rows = len(inputs)
        self.free = list[int]()
        nodes = ordered(results)
        used = (each for node in nodes for each in node.arguments)
        self.uses = collections.Counter(
            each for each in (*used, *results, *inputs) if isinstance(each, Node)
        )
        self.is_read = np.array([self.uses[each] > 1 for each in inputs], dtype=bool)
        self.parts = collections.defaultdict(list)
        for node in nodes:
            if node.name == "part":
                self.parts[node.arguments[0]].append(node)
        products = {node: self._product_in(node) for node in nodes if node.name == "add"}
        fused = {product for product in products.values() if product is not None}
        for node in nodes:
            if node.name not in ("input", "part") and node not in fused:
                self._write(node, products.get(node))

    def register(self, value: Value) -> int:
        if isinstance(value, Node):
            return self.held[value]
        if (text := repr(float(value))) not in self.constants:
            self.constants[text], self.rows = self.rows, self.rows + 1
        return self.constants[text]

    def _product_in(self, total: Node) -> Node | None:
        """A product that only this sum uses."""
        for each in total.arguments:
            if (
                isinstance(each, Node)
                and each.name in ("multiply", "square")
                and self.uses[each] == 1
            ):
                return each
        return None

    def _write(self, node: Node, product: Node | None) -> None:
        name, arguments = node.name, node.arguments
        read = list(arguments)
        if product is not None:
            other = arguments[1] if arguments[0] is product else arguments[0]
            name = "muladd"
            read = [*product.arguments, other]
            arguments = (product.arguments[0], product.arguments[-1], other)
        elif name == "square":
            name = "multiply"
            arguments = arguments * 2
        rows = [self.register(each) for each in arguments]
        if name == "call":
            parts = self.parts[node]
            self._call(
                _Call(node.detail, rows, [p.detail for p in parts], list(map(self._take, parts)))
            )
        elif name == "gather":
            table, offset = node.detail
            size = table.values.size
            back = self.tables.setdefault(table, max(self.tables.values(), default=0) + size)
            self.lines.append(
                [tape.GATHER, self._take(node), *rows, back - offset, size - offset - 1]
            )
        elif name == "lookup":
            self._call(
                _Call(functools.partial(_by_table, node.detail), rows, [0], [self._take(node)])
            )
        elif name not in _CODES:
            self._call(_Call(functools.partial(_by_numpy, name), rows, [0], [self._take(node)]))
        else:
            self.lines.append([_CODES[name], self._take(node), *rows, 0, 0][:5])
        for each in read:
            if isinstance(each, Node):
                self.uses[each] -= 1
                if not self.uses[each]:
                    self.free.append(self.held[each])

    def _call(self, call: _Call) -> None:
        self.calls[len(self.lines)] = call
        self.lines.append([tape.CALL, 0, 0, 0, 0])

    def _take(self, node: Node) -> int:
        if not self.free:
            self.free, self.rows = [self.rows], self.rows + 1
        self.held[node] = self.free.pop()
        return self.held[node]


def _with_gathers(results: Sequence[Value]) -> Sequence[Value]:
    """The same graph, without those of its lookups that arithmetic can do."""

    def visit(node: Node, arguments: list[Value]) -> Value:
        if node.name == "lookup" and can_gather(node.detail):
            return interpolated(node.detail, arguments)
        is_same = all(map(operator.is_, arguments, node.arguments))
        return node if is_same else with_arguments(node, arguments)

    has_tables = any(node.name == "lookup" for node in ordered(results))
    return rebuilt(results, visit) if has_tables else results


def _by_table(table: Lookup, arguments: Array) -> Array:
    return table.at(arguments)[None]


def _by_numpy(name: str, arguments: Array) -> Array:
    return OPERATIONS[name].apply(*arguments)[None]
