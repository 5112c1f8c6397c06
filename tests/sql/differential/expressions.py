"""Random SQL expressions of a given type.

Where the two dialects are known to differ, a text holds both spellings as «ours¦DuckDB's». Each such place is a line
of docs/sql.md.
"""

import re

INT, FLOAT, BOOL, TEXT, DATE, TIME = "int", "float", "bool", "text", "date", "time"
KINDS = [INT, FLOAT, BOOL, TEXT, DATE, TIME]
COLUMNS = {INT: ["k", "i8", "i32", "i"], FLOAT: ["x", "y"], BOOL: ["b"], TEXT: ["s"], DATE: ["d"], TIME: ["ts"]}
LITERALS = {
    INT: ["0", "1", "2", "3", "(-1)", "100"],
    FLOAT: [f"({number}«¦::DOUBLE»)" for number in ["0.0", "-0.0", "0.5", "1.0", "2.0", "-2.5"]],
    BOOL: ["true", "false"],
    TEXT: ["''", "'a'", "'b'", "'NA'"],
    DATE: ["DATE '2024-05-01'", "DATE '9999-12-31'"],
    TIME: ["TIMESTAMP '2024-05-01 10:30:00'", "TIMESTAMP '9999-12-31 00:00:00'"],
}
TYPE_NAMES = {INT: "BIGINT", FLOAT: "DOUBLE", BOOL: "BOOLEAN", TEXT: "VARCHAR", DATE: "DATE", TIME: "TIMESTAMP"}
COMPARISONS = ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]

# In a pattern, {int} is any whole number, {same} is of one type throughout, and {a|b} is one of those words.
ANY_TYPE = [
    "coalesce({own}, {own})",
    "nullif({own}, {own})",
    "CASE WHEN {bool} THEN {own} END",
    "CASE WHEN {bool} THEN {own} WHEN {bool} THEN {own} ELSE {own} END",
    "CASE {same} WHEN {same} THEN {own} ELSE {own} END",
    "{least|greatest}({own}, {own})",
]
PATTERNS = {
    INT: [
        "({int} {+|-|*} {int})",
        "({int} {+|-|*} {int})",
        "(- {int})",
        "abs({int})",
        "({int} «/¦//» nullif({int}, 0))",
        "«div¦divide»({int}, nullif({int}, 0))",
        "({int} % nullif({int}, 0))",
        "xor({int}, {int})",
        "length({text})",
        "strpos({text}, {text})",
        "CAST({bool} AS BIGINT)",
        "TRY_CAST({int} AS TINYINT)",
        "TRY_CAST(«¦trunc»({float}) AS INT)",
        "({date} - {date})",
        "date_part('{year|month|day|dow|doy|quarter|week}', {date})",
        "date_part('{year|month|hour|minute}', {time})",
    ],
    FLOAT: [
        "({float} {+|-|*|/} {float})",
        "({float} {+|-|*|/} {int})",
        "(- {float})",
        "{abs|floor|ceil|round|trunc}({float})",
        "round({float}, 1)",
        "sqrt(abs({float}))",
        "({float} ^ {0|1|2|3})",
        "(2 * ({int}) ^ 2)",
        "CAST({int} AS DOUBLE)",
        "CAST({f32} AS DOUBLE)",
    ],
    BOOL: [
        "({same} {compare} {same})",
        "({same} {compare} {same})",
        "({int} {compare} {int})",
        "({float} {compare} {float})",
        "({int} {compare} {float})",
        "({date} {compare} {time})",
        "({f32} {compare} {0.7|0.1|2|-1.5})",
        "({f32} {BETWEEN|NOT BETWEEN} 0.1 AND 0.7)",
        "({f32} {IN|NOT IN} (0.1, 0.7, 2))",
        "({same} {BETWEEN|NOT BETWEEN} {same} AND {same})",
        "({same} {IN|NOT IN} ({same}, {same}))",
        "({same} {IN|NOT IN} ({literal}, {literal}, {literal}, {literal}))",
        "({same} {IS|IS NOT} NULL)",
        "({bool} {AND|OR} {bool})",
        "({bool} {AND|OR} {bool})",
        "(NOT {bool})",
        "({bool} {IS|IS NOT} {TRUE|FALSE})",
        "(({date} - {time}) {compare} INTERVAL '{1 day|1 month|-36 hours|0 days}')",
        "isnan({float})",
        "({text} {LIKE|NOT LIKE|ILIKE} '{%|a%|_|%b|a_b|}')",
        "starts_with({text}, {text})",
    ],
    TEXT: [
        "({text} || {text})",
        "concat({text}, {text})",
        "{upper|lower|trim|reverse}({text})",
        "substr({text}, {1|2}, {0|1|3})",
        "{left|right}({text}, {0|1|-1})",
        "replace({text}, 'a', {text})",
        "CAST({int} AS VARCHAR)",
    ],
    DATE: ["CAST({time} AS DATE)"],
    TIME: [
        "CAST({date} AS TIMESTAMP)",
        "({date} - INTERVAL '90 minutes')",
        "date_trunc('{year|month|day|hour}', {time})",
        "({time} - INTERVAL '{1 day|1 month|90 minutes}')",
    ],
}


def spelled(text, side):
    """One dialect's spelling: ours for 0, and DuckDB's for 1."""
    return re.sub("«(.*?)¦(.*?)»", lambda both: both[side + 1], text)


class Expressions:
    """Expressions over the columns of some tables."""

    def __init__(self, draw, *tables):
        self.draw, self.tables = draw, tables

    def column(self, kind):
        return f"{self.draw.choice(self.tables)}.{self.draw.choice(COLUMNS[kind])}"

    def literal(self, kind):
        return f"CAST(NULL AS {TYPE_NAMES[kind]})" if self.draw.random() < 0.15 else self.draw.choice(LITERALS[kind])

    def of(self, kind, depth=2):
        if depth == 0 or self.draw.random() < 0.15:
            return self.literal(kind) if self.draw.random() < 0.25 else self.column(kind)
        return self.fill(self.draw.choice(ANY_TYPE if self.draw.random() < 0.2 else PATTERNS[kind]), depth - 1, kind)

    def fill(self, pattern, depth=1, own=None):
        same = self.draw.choice(KINDS)

        def part(found):
            match found[1]:
                case "own" | "same":
                    return self.of(own if found[1] == "own" else same, depth)
                case "literal":
                    return self.literal(same)
                case "compare":
                    return self.draw.choice(COMPARISONS)
                case "f32":
                    return f"{self.draw.choice(self.tables)}.f32"
                case kind if kind in KINDS:
                    return self.of(kind, depth)
                case kind if kind.endswith(" column"):
                    return self.column(same if kind == "same column" else kind.split()[0])
                case words:
                    return self.draw.choice(words.split("|"))

        return re.sub(r"\{(.*?)\}", part, pattern)

    def any(self, depth=2):
        return self.of(self.draw.choice(KINDS), depth)

    def order(self):
        key = self.any(self.draw.randint(0, 1))
        # A bare number would name a column by its position.
        return self.order() if key.isdigit() else self.fill(f"{key} {{ASC|DESC}} NULLS {{FIRST|LAST}}")
