"""Cancels the factors of quotients, so that a program has a finite bound where a divisor nears 0.

If a cycle lasts T = Q / D, its revenue per unit time is p D T / T. On a box in which demand D
reaches 0, intervals see 0 times infinity there, however small the box. Cancelled, it is p D.
Three rules are used. Each keeps the value at every point where the expression has one.

    x y / y = x
    (x + y / z) z = x z + y
    log(1 + k v) / k = v logrel(k v)

The last is the time for which stock v lasts under decay k. As v grows without end, the left side
suits a divisor, since it grows too. The right side suits the product D T, since logrel falls to 0.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial, reduce
from itertools import starmap

from perishopt.nlp.algebra import Ratio, as_ratio
from perishopt.nlp.program import Program
from perishopt.nlp.tape import Tape

# A product, as the whole power of each node in it. A sum or a function is a single factor.
_Factors = Mapping[int, int]

_HIGHEST_POWER = 4  # A whole power up to this is taken apart. No lot size has a higher one.
_LEAST_FOR_LOG = 1e-4  # Below this x, log(1 + x) loses more than four digits to rounding.


def with_quotients_cancelled(program: Program) -> Program:
    """Return the program with its quotients cancelled, or the program itself if none needs it.

    Two kinds of divisor need nothing: that of `Program.ratio`, which the bound multiplies out, and
    an exponential, which is never 0.
    """
    tape = program.tape

    def has_pole(nodes: Iterable[int]) -> bool:
        others = (node for node in nodes if node != program.ratio.denominator)
        return any(tape.varies(node) and tape.nodes[node].op != "exp" for node in others)

    if not has_pole(divisors_in(tape, [program.objective])):
        return program
    canceller = _Canceller(tape, {condition.node for condition in program.conditions})
    objective = canceller.rewrite(program.objective)
    if not has_pole(canceller.cancelled):
        return program
    conditions = [c._replace(node=canceller.rewrite(c.node)) for c in program.conditions]
    return Program(tape, program.variables, program.parameters, objective, conditions, {})


def ratio_to_bound(program: Program) -> Ratio:
    """Return the objective as a ratio whose divisor the bound can multiply out.

    That is `Program.ratio`, or else a ratio over a sum with a quotient in it, such as Q / D + w.
    Where both terms of that cycle vanish, only the profit of one cycle has a bound.
    """
    tape = program.tape

    def adds_quotient(divisor: int) -> bool:
        is_sum = tape.nodes[divisor].op == "sum"
        return is_sum and any(map(tape.varies, divisors_in(tape, [divisor])))

    if program.ratio.denominator != tape.one:
        return program.ratio
    ratio = as_ratio(tape, program.objective, adds_quotient)
    return program.ratio if ratio.denominator == tape.one else ratio


def divisors_in(tape: Tape, roots: list[int]) -> set[int]:
    """Return the nodes that these divide by, or raise to a negative number."""
    found = set()
    for place in tape.plan_of(roots):
        op, args, _ = tape.nodes[place]
        if op == "div":
            found.add(args[1])
        elif op == "pow" and _whole_power(tape, args[1]) < 0:
            found.add(args[0])
    return found


def _whole_power(tape: Tape, exponent: int) -> int:
    """Return an exponent that is a small whole number, and 0 for any other."""
    op, _, value = tape.nodes[exponent]
    return int(value) if op == "constant" and abs(value) <= _HIGHEST_POWER and not value % 1 else 0


def _multiply(first: _Factors, second: _Factors, power: int = 1) -> _Factors:
    """Return first * second^power."""
    powers = Counter(first)
    powers.update({node: own * power for node, own in second.items()})
    return {node: own for node, own in powers.items() if own}


class _Canceller:
    """Rewrites nodes from the leaves up. A node in which nothing cancels stays as it is.

    Attributes:
        cancelled: The factors that have been cancelled, or moved out of a divisor's divisor.
    """

    def __init__(self, tape: Tape, constraints: set[int]) -> None:
        self._tape = tape
        self._constraints = constraints
        self._minus_one = tape.constant(-1)
        self._rewritten: dict[int, int] = {}
        self._factors: dict[int, _Factors] = {}  # Of each original node.
        self._terms: dict[int, list[_Factors]] = {}  # Of each sum that is a factor.
        self._within: dict[int, set[tuple[int, bool]]] = {}  # What `_reach` gives for those terms.
        self._lasting_times: dict[int, _Factors] = {}  # v logrel(k v), for each log(1 + k v) / k.
        self._logrels: dict[int, _Factors] = {}  # The argument of each logrel that has a divisor.
        self._is_changed = False  # Whether a rule has been used on the node in hand.
        self.cancelled: set[int] = set()

    def rewrite(self, root: int) -> int:
        for place in self._tape.plan(root):
            if place not in self._rewritten:
                self._rewrite_one(place)
        return self._rewritten[root]

    def _rewrite_one(self, place: int) -> None:
        tape = self._tape
        op, args, data = tape.nodes[place]
        new_args = tuple(self._rewritten[arg] for arg in args)
        inner = [self._factors[arg] for arg in args]
        node = place if new_args == args else tape.add(op, *new_args, data=data)
        self._is_changed = False
        factors: _Factors = {} if node == tape.one else {node: 1}
        if not tape.varies(place):
            pass
        elif op in ("mul", "div"):
            factors = self._cancel(inner[0], inner[1], 1 if op == "mul" else -1)
        elif op == "pow" and (power := _whole_power(tape, args[1])):
            factors = self._cancel({}, inner[0], power)
        elif op == "sum":
            signs = [{self._minus_one: 1} if sign < 0 else {} for sign in data]
            factors = self._add(list(map(_multiply, inner, signs)), node)
        elif op == "log":
            factors = self._as_lasting_time(inner[0]) or factors
        elif op == "logrel" and data == 1 and self._divisors(inner[0]):
            self._logrels[node] = inner[0]
        if place in self._constraints and not (self._is_changed or self._divisors(factors)):
            factors = {node: 1}  # It stays whole, since the signs of its factors are not known.
        self._factors[place] = factors
        self._rewritten[place] = self._node_of(factors) if self._is_changed else node

    def _cancel(self, first: _Factors, second: _Factors, power: int = 1) -> _Factors:
        """Return first * second^power, with the rules applied."""
        self._note_cancelled(n for n, own in second.items() if first.get(n, 0) * own * power < 0)
        if power < 0:
            self._note_cancelled(self._divisors(second))
        product = _multiply(first, second, power)
        for node, argument in self._logrels.items():
            constant, varying = self._split(argument)
            if product.get(node) == 1 and all(product.get(n) == k for n, k in varying.items()):
                product = _multiply(product, {**varying, node: 1}, -1)
                product = _multiply(product, {self._lasting_time(constant, varying): 1})
        self._is_changed |= not self._lasting_times.keys().isdisjoint(product)
        for node in product:
            if product[node] == 1 and self._opens_to_cancel(node, product):
                return self._multiply_out(node, product)
        return product

    def _opens_to_cancel(self, node: int, product: _Factors) -> bool:
        """Return whether the node is a sum with a term that cancels another factor of the product.

        A linear sum stays whole, since it is finite and its bounds are exact.
        """
        if node not in self._terms or self._tape.degree(node) <= 1:
            return False
        return any((other, power < 0) in self._within[node] for other, power in product.items())

    def _multiply_out(self, node: int, product: _Factors) -> _Factors:
        rest = _multiply(product, {node: 1}, -1)
        return self._add([self._cancel(term, rest) for term in self._terms[node]])

    def _add(self, terms: list[_Factors], node: int | None = None) -> _Factors:
        """Return a sum as a product: x / z + y / z is (x + y) / z. `node` is the sum, if known."""
        if (fewer := self._without_opposites(terms)) is not None:
            terms, node, self._is_changed = fewer or [{self._tape.zero: 1}], None, True
        if len(terms) == 1:
            return terms[0]
        shared = set.intersection(*map(self._divisors, terms))
        common = {divisor: max(term[divisor] for term in terms) for divisor in shared}
        terms = [_multiply(term, common, -1) for term in terms]
        if common or node is None:
            node = self._sum_of(terms)
        self._terms[node] = terms
        self._within[node] = set().union(*map(self._reach, terms))
        return _multiply(common, {node: 1})

    def _without_opposites(self, terms: list[_Factors]) -> list[_Factors] | None:
        """Return x - (x - y) as y, or None if no term is both added and taken away."""
        net: Counter[tuple[tuple[int, int], ...]] = Counter()
        count = 0
        for size, sign in map(self._unsigned, terms):
            is_bracket = list(size.values()) == [1] and (node := min(size)) in self._terms
            for part, own in map(self._unsigned, self._terms[node] if is_bracket else [size]):
                net[tuple(sorted(part.items()))] += sign * own
                count += 1
        left = [
            _multiply(dict(part), {self._minus_one: times < 0})
            for part, times in net.items()
            for _ in range(abs(times))
        ]
        return left if len(left) < count else None

    def _unsigned(self, product: _Factors) -> tuple[_Factors, int]:
        """Return a product without its factors of -1, and the sign that they give."""
        size = {node: power for node, power in product.items() if node != self._minus_one}
        return size, -1 if product.get(self._minus_one, 0) % 2 else 1

    def _reach(self, product: _Factors) -> set[tuple[int, bool]]:
        """Return each factor that multiplying out would show, and whether its power is positive."""
        found = {(node, power > 0) for node, power in product.items() if self._tape.varies(node)}
        return found.union(*(self._within.get(n, ()) for n, power in product.items() if power == 1))

    def _as_lasting_time(self, argument: _Factors) -> _Factors | None:
        """Return log(1 + k v) as k times a lasting time, if the argument is that with a divisor."""
        for node in (n for n, power in argument.items() if power == 1 and n in self._terms):
            rest = _multiply(argument, {node: 1}, -1)
            terms = [_multiply(term, rest) for term in self._terms[node]]
            if len(terms) == 2 and {} in terms and self._divisors(other := max(terms, key=len)):
                constant, varying = self._split(other)
                return _multiply(constant, {self._lasting_time(constant, varying): 1})
        return None

    def _lasting_time(self, constant: _Factors, varying: _Factors) -> int:
        """Return a node for log(1 + k v) / k that holds where k is 0 too."""
        tape = self._tape
        k = self._node_of(constant)
        v = self._node_of(reduce(_multiply, starmap(self._keep_sign, varying.items())))
        x, least = tape.add("mul", k, v), tape.constant(_LEAST_FOR_LOG)
        logrel = tape.add("logrel", x, data=1)
        # The max changes no value. It keeps the logarithm positive on a box that takes both arms.
        logarithm = tape.add("log", tape.sum([tape.one, tape.add("max", x, least)]))
        arms = tape.add("mul", v, logrel), tape.add("div", logarithm, k)
        node = tape.add("if", tape.add("le", x, least), *arms)
        self._lasting_times[node] = {**varying, logrel: 1}
        self._note_cancelled(self._divisors(varying))
        return node

    def _keep_sign(self, node: int, power: int) -> _Factors:
        """Return node^power, with no divisor that is 0 all over a box, since 1 / 0 has no sign."""
        tape = self._tape
        op, args, _ = tape.nodes[node]
        if power < 0 and op == "exp":  # It underflows.
            return {tape.add("exp", tape.sum(args, [-1])): -power}
        if power < 0 and op == "max" and tape.zero in args:
            return {tape.add("abs", args[args[0] == tape.zero]): power}
        return {node: power}

    def _note_cancelled(self, nodes: Iterable[int]) -> None:
        for node in filter(self._tape.varies, nodes):
            self.cancelled.add(node)
            self._is_changed = True

    def _divisors(self, product: _Factors) -> set[int]:
        return {node for node, power in product.items() if power < 0 and self._tape.varies(node)}

    def _split(self, product: _Factors) -> tuple[_Factors, _Factors]:
        """Return the factors that hold no variable, and those that do."""
        varying = {node: power for node, power in product.items() if self._tape.varies(node)}
        return _multiply(product, varying, -1), varying

    def _sum_of(self, terms: list[_Factors]) -> int:
        sizes, signs = zip(*map(self._unsigned, terms), strict=True)
        return self._tape.sum([self._node_of(size) for size in sizes], signs)

    def _node_of(self, product: _Factors) -> int:
        """Return a product's node. Its varying divisors come last, where `as_ratio` finds them."""
        tape = self._tape
        for node, spelt_out in self._lasting_times.items():
            divisors = self._divisors(spelt_out)
            while product.get(node, 0) > 0 and any(product.get(n, 0) > 0 for n in divisors):
                product = _multiply(_multiply(product, {node: 1}, -1), spelt_out)

        def multiply_side(factors: _Factors, sign: int) -> int:
            times = partial(tape.add, "mul")
            powers = (reduce(times, [n] * (k * sign), tape.one) for n, k in sorted(factors.items()))
            return reduce(times, powers, tape.one)

        def divide(top: int, factors: _Factors) -> int:
            bottom = multiply_side(factors, -1)
            return top if bottom == tape.one else tape.add("div", top, bottom)

        constant, varying = self._split(product)
        coefficient = divide(multiply_side(constant, 1), constant)
        return divide(tape.add("mul", coefficient, multiply_side(varying, 1)), varying)
