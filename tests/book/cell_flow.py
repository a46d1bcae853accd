"""Which names a notebook's cells hand on to one another."""

import ast
import symtable

MUTATORS = {"append", "extend", "update", "setdefault", "pop", "sort"}
MUST_RUN = {"record", "stop_unless", "announce"}


def names_of(source):
    """The globals that some code reads, and those that it sets, with any inner scope's."""
    read, written = set(), set()
    tables = [symtable.symtable(source, "cell", "exec")]
    for symbol in tables[0].get_symbols():
        if symbol.is_assigned() or symbol.is_imported():
            written.add(symbol.get_name())
    for table in tables:
        tables += table.get_children()
        read |= {s.get_name() for s in table.get_symbols() if s.is_referenced() and s.is_global()}
    return read, written


def changed_in_place(statement):
    """Names whose objects a statement may alter. Drawing from a generator alters it."""
    names = set()
    for node in ast.walk(statement):
        target = None
        if isinstance(node, ast.AugAssign):
            target = node.target
        elif isinstance(node, ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
            target = node
        elif isinstance(node, ast.Attribute) and (node.attr in MUTATORS or "rng" in str_of(node)):
            target = node.value
        while target is not None and not isinstance(target, ast.Name):
            target = getattr(target, "value", None)
        if target is not None:
            names.add(target.id)
    return names


def str_of(node):
    return getattr(node.value, "id", "")


def needed_cells(sources, also=()):
    """The indices of the cells that record or stop, those in `also`, and all that they rest on."""
    statements = [(i, one) for i, source in enumerate(sources) for one in ast.parse(source).body]
    read_by_function = {}
    for _, statement in statements:
        if isinstance(statement, ast.FunctionDef):
            read, _ = names_of(ast.unparse(statement))
            read_by_function.setdefault(statement.name, set()).update(read)

    needed = set(also)
    while True:
        found = _one_pass(statements, read_by_function, needed)
        if found == needed:
            return needed
        needed = found


def _one_pass(statements, read_by_function, needed):
    needed, wanted = set(needed), set()
    for index, statement in reversed(statements):
        read, written = names_of(ast.unparse(statement))
        changed = changed_in_place(statement)
        is_definition = isinstance(statement, ast.FunctionDef)
        if (written | changed) & wanted or (read & MUST_RUN and not is_definition):
            needed.add(index)
        if index not in needed:
            continue

        if isinstance(statement, ast.If):  # which may set nothing
            written = set()
        for _ in read_by_function:
            read = read.union(*(read_by_function.get(name, ()) for name in read))
        # A loop sets its own variables before it reads them, and a function reads nothing yet.
        own = written - changed if isinstance(statement, ast.For | ast.With) else set()
        wanted = (wanted - written) | (set() if is_definition else (read - own) | changed)
    return needed
