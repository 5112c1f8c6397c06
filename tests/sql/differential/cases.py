"""Random stages over the tables `a` and `b`, each with a DuckDB query that should give the same rows."""

from dataclasses import dataclass

from expressions import BOOL, KINDS, Expressions, spelled
from tables import COLUMNS

# Floats are added only as they are stored. Computed ones may cancel, and then the order of adding decides the sum.
AGGREGATES = [
    "count(*)",
    "count({|DISTINCT} {same})",
    "{min|max}({same})",
    "{min|max}({float})",
    "{min|max}({f32})",
    "sum({|DISTINCT} {int})",
    "{sum|avg}({|DISTINCT} {float column})",
    "{sum|avg}(«¦CAST»({bool}«¦ AS INT»))",
    "avg(a.{k|i8|i32})",
    "{bool_and|bool_or}({bool})",
    "{var_samp|stddev|var_pop}(a.{k|i8})",
]
ONLY_IN_GROUPS = [
    "median(a.{k|i8|i32})",
    "{first_value|last_value}({same} ORDER BY a.id {ASC|DESC})",
    "string_agg({text}, '-' ORDER BY a.id)",
    "covar_samp(a.k, a.i8)",
    "quantile_cont(CAST(a.{k|i8|i32} AS DOUBLE), {0.1|0.95|1.0})",
]
RANKINGS = ["{rank|dense_rank|percent_rank|cume_dist}()"]
POSITIONS = ["row_number()", "ntile({1|2|3|7})", "{lag|lead}({same}, {1|2})"]
PICKS = ["{first_value|last_value}({same}{|| IGNORE NULLS})", "nth_value({same}, 2)"]
FRAMES = [
    "",
    "ROWS BETWEEN {0|1|3} PRECEDING AND {0|1|2} FOLLOWING",
    "ROWS BETWEEN 3 PRECEDING AND 1 PRECEDING",
    "ROWS BETWEEN UNBOUNDED PRECEDING AND {CURRENT ROW|UNBOUNDED FOLLOWING}",
    "ROWS BETWEEN {CURRENT ROW|1 FOLLOWING} AND UNBOUNDED FOLLOWING",
]
KEYS = ["k", "k", "i8", "i", "x", "y", "f32", "b", "s", "d", "ts"]
MIXED_KEYS = [("i8", "i"), ("k", "y"), ("i32", "k"), ("x", "y"), ("d", "ts")]


@dataclass
class Case:
    stage: dict
    duckdb: str
    is_ordered: bool = False


def listed(items):
    return ", ".join(f"{item} AS c{index}" for index, item in enumerate(items))


class Cases:
    def __init__(self, draw):
        self.draw = draw
        self.a, self.b, self.both = Expressions(draw, "a"), Expressions(draw, "b"), Expressions(draw, "a", "b")

    def any(self):
        makers = [self.row_wise, self.grouped, self.windowed, self.subquery, self.joined, self.set_operation]
        makers += [
            self.row_wise,
            self.subquery,
            self.ordered,
            self.joined_by_name,
            self.aggregate_stage,
            self.join_stage,
        ]
        return self.draw.choice(makers)()

    def some(self, make, least=1, most=3):
        return [make() for _ in range(self.draw.randint(least, most))]

    def maybe(self, text, chance=0.4):
        return text if self.draw.random() < chance else ""

    def where(self, scope):
        return self.maybe(f" WHERE {scope.of(BOOL)}")

    def sql(self, query, is_ordered=False):
        stage = {"uses": "sql", "inputs": ["a", "b"], "with": {"query": spelled(query, 0)}}
        return Case(stage, spelled(query, 1), is_ordered)

    def aggregate(self, patterns):
        call = self.a.fill(self.draw.choice(patterns)).replace("first_value(", "«first_value¦first»(")
        return call.replace("last_value(", "«last_value¦last»(") + self.maybe(
            f" FILTER (WHERE {self.a.of(BOOL, 1)})", 0.15
        )

    def row_wise(self):
        columns = self.some(lambda: self.a.any(3))
        return self.sql(f"SELECT {listed(['a.id', *columns])} FROM a{self.where(self.a)}")

    def ordered(self):
        order = ", ".join([*self.some(self.a.order), "a.id"])
        limit = self.maybe(self.a.fill(" LIMIT {0|1|5|100000}{| OFFSET 2}"))
        return self.sql(f"SELECT a.id FROM a{self.where(self.a)} ORDER BY {order}{limit}", is_ordered=True)

    def grouped(self):
        keys = list(dict.fromkeys(self.some(lambda: f"a.{self.draw.choice(KEYS)}", 0, 2)))
        calls = self.some(lambda: self.aggregate(AGGREGATES + ONLY_IN_GROUPS))
        by = self.a.fill(" GROUP BY {||||ROLLUP|CUBE}") if keys else ""
        by += (f"({', '.join(keys)})" if by.endswith(("ROLLUP", "CUBE")) else ", ".join(keys)) if keys else ""
        having = self.maybe(self.a.fill(" HAVING {count(*)|max(a.x)|sum(a.k)} {compare} 1"), 0.2)
        return self.sql(f"SELECT {listed(keys + calls)} FROM a{self.where(self.a)}{by}{having}")

    def windowed(self):
        def call():
            partition = self.maybe(f"PARTITION BY a.{self.draw.choice(KEYS)} ", 0.6)
            with_ties, strict = f"ORDER BY {self.a.order()}", f"ORDER BY {self.maybe(self.a.order() + ', ')}a.id"
            by_value = (
                "ORDER BY a.{k|i8|i} {ASC|DESC} NULLS {FIRST|LAST} {RANGE|GROUPS} BETWEEN 1 PRECEDING AND 2 FOLLOWING"
            )
            function, order = self.draw.choice(
                [
                    (self.a.fill(self.draw.choice(RANKINGS)), with_ties),
                    (self.a.fill(self.draw.choice(POSITIONS)), strict),
                    (self.a.fill(self.draw.choice(PICKS)), f"{strict} {self.a.fill(self.draw.choice(FRAMES))}"),
                    (self.aggregate(AGGREGATES), f"{strict} {self.a.fill(self.draw.choice(FRAMES))}"),
                    (self.aggregate(AGGREGATES), self.draw.choice(["", "", with_ties, self.a.fill(by_value)])),
                ]
            )
            return f"{function} OVER ({partition}{order})"

        return self.sql(f"SELECT {listed(['a.id', *self.some(call)])} FROM a{self.where(self.a)}")

    def condition_on_b(self, allows_scalar=True):
        """A condition on a row of `a` that holds a subquery."""
        kind = self.draw.choice(KINDS)
        value, item = self.a.of(kind, self.draw.randint(0, 1)), self.b.column(kind)
        key = self.draw.choice(KEYS)
        equal, less = f"b.{key} = a.{key}", f"b.{key} < a.{key}"
        links = self.draw.choice([[], [], [equal], [equal], [less], ["b.k = a.k", less]])
        conditions = links + self.some(lambda: self.b.of(BOOL, 1), 0, 1)
        source = "FROM b" + (" WHERE " + " AND ".join(conditions) if conditions else "")
        patterns = [
            f"{value} {{IN|NOT IN|NOT IN}} (SELECT {{|||DISTINCT}} {item} {source})",
            f"{value} {{IN|NOT IN|NOT IN}} (SELECT {item} {source})",
            f"{{EXISTS|NOT EXISTS}} (SELECT 1 {source})",
        ]
        # A correlated subquery that gives one value must be linked by equality, and cannot stand in ON.
        if less not in links and (allows_scalar or not links):
            patterns += [
                f"{value} {{IN|NOT IN|=|<}} (SELECT max({item}) {source})",
                f"a.k {{IN|NOT IN|=}} (SELECT {{count(*)|sum(b.i8)}} {source})",
                f"{{EXISTS|NOT EXISTS}} (SELECT count(*) {source}{{| HAVING count(*) = 0| HAVING count(*) > 1}})",
            ]
        if not links:
            patterns.append(f"{value} {{=|<>|<|>=}} {{ANY|ALL}} (SELECT {item} {source})")
        return f"({self.a.fill(self.draw.choice(patterns))})"

    def subquery(self):
        one, other, plain = self.condition_on_b(), self.condition_on_b(), self.condition_on_b(allows_scalar=False)
        patterns = [
            f"SELECT a.id FROM a WHERE {{||NOT}} {one}",
            f"SELECT a.id FROM a WHERE {one} {{AND|OR}} {{bool}}",
            f"SELECT a.id FROM a WHERE {one} {{AND|OR}} {other}",
            f"SELECT a.id FROM a WHERE {one} IS {{NULL|NOT TRUE|FALSE}}",
            f"SELECT a.id, {one} AS c0, CASE WHEN NOT {other} THEN 1 ELSE 0 END AS c1 FROM a",
            f"SELECT a.k, count(*) FILTER (WHERE {one}) AS c0, count({other}) AS c1 FROM a GROUP BY a.k",
            f"SELECT a.id, c.id AS c0 FROM a {{|LEFT}} JOIN b AS c ON a.k = c.k AND {plain}",
            f"SELECT * FROM a ORDER BY {one} NULLS FIRST, a.id LIMIT 4",
            "SELECT a.k FROM a GROUP BY a.k HAVING max(a.i8) {IN|NOT IN} (SELECT b.k FROM b) {AND|OR} a.k > 1",
        ]
        return self.sql(self.a.fill(self.draw.choice(patterns)))

    def key_pairs(self):
        pairs = self.some(lambda: self.draw.choice([(key, key) for key in KEYS] + MIXED_KEYS), 1, 2)
        return dict(pairs[:1] if pairs[0][1] == pairs[-1][1] else pairs)

    def joined(self):
        equal = self.a.fill("{=|=|=|IS NOT DISTINCT FROM|<}")
        on = [f"(a.{left} {equal} b.{right})" for left, right in self.key_pairs().items()]
        on += self.some(lambda: self.both.of(BOOL, 1), 0, 1)
        join = self.a.fill("{|LEFT|RIGHT|FULL} JOIN")
        columns = listed(["a.id", "b.id", self.both.any(1)])
        return self.sql(f"SELECT {columns} FROM a {join} b ON {' AND '.join(on)}{self.where(self.both)}")

    def joined_by_name(self):
        key = self.draw.choice(KEYS)
        joins = f"a {{|LEFT|RIGHT|FULL}} JOIN b USING ({key})"
        joins += self.maybe(f" {{|LEFT|RIGHT|FULL}} JOIN (SELECT id, {key} FROM b LIMIT 3) AS c USING ({key})")
        return self.sql(self.a.fill(f"SELECT {listed([key, 'a.id', f'b.{key}'])} FROM {joins}"))

    def set_operation(self):
        kinds = self.some(lambda: self.draw.choice(KINDS), 1, 2)
        left, right = (listed(side.of(kind, self.draw.randint(0, 1)) for kind in kinds) for side in (self.a, self.b))
        if self.draw.random() < 0.2:
            return self.sql(f"SELECT DISTINCT {left} FROM a")
        operator = self.a.fill("{UNION|INTERSECT|EXCEPT}{| ALL}")
        return self.sql(f"SELECT {left} FROM a{self.where(self.a)} {operator} SELECT {right} FROM b")

    def aggregate_stage(self):
        by = list(dict.fromkeys(self.some(lambda: self.draw.choice(KEYS), 0, 2)))
        means = [name for name in ("x", "f32", "i32", "b") if name not in by and self.draw.random() < 0.4]
        calls = self.some(lambda: self.aggregate(AGGREGATES + ONLY_IN_GROUPS), 0 if by or means else 1, 2)
        # The stage's SQL names columns without their table.
        columns = {f"c{index}": spelled(call, 0).replace("a.", "") for index, call in enumerate(calls)}
        stage = {"uses": "aggregate", "inputs": "a", "with": {"by": by, "mean": means, "columns": columns}}
        items = [*by, *(f"avg(CAST({name} AS DOUBLE))" for name in means), *(spelled(call, 1) for call in calls)]
        return Case(stage, f"SELECT {listed(items)} FROM a" + (f" GROUP BY {', '.join(by)}" if by else ""))

    def join_stage(self):
        how, keys = self.draw.choice(["left", "inner", "right", "full", "semi", "anti"]), self.key_pairs()
        options = {"how": how, "keys": keys, "suffix": "_b", "expect": "many-to-many"}
        stage = {"uses": "join", "inputs": {"left": "a", "right": "b"}, "with": options}
        names = ["id", *COLUMNS]
        keeps_right = how in ("right", "full")
        columns = [f"coalesce(a.{it}, b.{keys[it]})" if keeps_right and it in keys else f"a.{it}" for it in names]
        columns += [f"b.{name}" for name in names if name not in keys.values() and how not in ("semi", "anti")]
        on = " AND ".join(f"a.{left} = b.{right}" for left, right in keys.items())
        return Case(stage, f"SELECT {listed(columns)} FROM a {how} JOIN b ON {on}")
