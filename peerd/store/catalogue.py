"""The indexed files by the paths that others see, for browsing and for searching.

Triggers note every row of the index that comes or goes, and `update` follows. Each run of up to three
characters is a term in a full-text index, so a word of any length and script is found inside any other.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from sqlite3 import Connection

from peerd.base.text import fold
from peerd.base.words import plain, runs_in, words_in
from peerd.protocol.matching import Fit, endings_of
from peerd.protocol.messages import Query
from peerd.store.index import FILE
from peerd.store.rows import ONWARD, SharedFile

# Prefixes keep the terms of names and of folders apart, so a word in every folder slows no search of names.
_NAME, _FOLDER = "n", "f"
_PROBED_WORDS, _PROBED_RUNS = 8, 12  # only so many are looked up in the index; `instr` checks the rest
# The tokenizer would split terms at ASCII punctuation. Full-width forms stand in: folded text has none.
_WIDE = {code: code + 0xFEE0 if code > 32 else 0xFFFD for code in range(128) if not chr(code).isalnum()}
_JOINED = "catalogue CROSS JOIN files ON number = file"

Test = tuple[str, tuple[object, ...]]


# Following the index


def outdate(db: Connection, roots: Iterable[bytes]) -> None:
    """Have the files below these folders catalogued anew, since their shown paths have changed."""
    query = "INSERT OR IGNORE INTO uncatalogued SELECT number FROM files WHERE "
    for root in roots:
        if root == ONWARD:
            db.execute(query + "folder = ?", (ONWARD,))
        else:
            db.execute(query + "path > ? AND path < ?", [root.rstrip(b"/") + end for end in (b"/", b"0")])


def update(db: Connection, folder_of: Callable[[bytes, bytes], str | None], most: int) -> bool:
    """Catalogue up to `most` changed rows. Returns whether more may be left.

    `folder_of` gives the shown folder for a file's path and folder on the disk.
    """
    rows = db.execute(
        "SELECT uncatalogued.file, path, folder, name, shown_folder, shown_name, folder_words, name_words "
        "FROM uncatalogued LEFT JOIN files ON number = uncatalogued.file "
        "LEFT JOIN catalogue ON catalogue.file = uncatalogued.file ORDER BY 1 LIMIT ?",
        (most,),
    ).fetchall()
    for number, path, folder, name, old_folder, old_name, *old_words in rows:
        shown = None if path is None else folder_of(path, folder)
        if shown is not None and (old_folder, old_name) == (shown + "/", name):
            continue
        if old_folder is not None:
            db.execute("DELETE FROM catalogue WHERE file = ?", (number,))
            db.execute(
                "INSERT INTO runs (runs, rowid, terms) VALUES ('delete', ?, ?)", (number, _terms(*old_words))
            )
        if shown is not None:
            words = plain(shown), plain(name)
            db.execute("INSERT INTO catalogue VALUES (?, ?, ?, ?, ?)", (number, shown + "/", name, *words))
            db.execute("INSERT INTO runs (rowid, terms) VALUES (?, ?)", (number, _terms(*words)))
    if rows:
        db.execute("DELETE FROM uncatalogued WHERE file <= ?", (rows[-1][0],))
    return len(rows) == most


def _terms(folder_words: str, name_words: str) -> str:
    return f"{_terms_of_folder(folder_words)} {_terms_in(name_words, _NAME)}"


@lru_cache(maxsize=16)
def _terms_of_folder(text: str) -> str:
    return _terms_in(text, _FOLDER)


def _terms_in(text: str, kind: str) -> str:
    words = [word.translate(_WIDE) for word in text.replace("/", " ").split()]
    runs = {word[at : at + length] for word in words for at in range(len(word)) for length in (1, 2, 3)}
    return kind + f" {kind}".join(runs)


# Looking files up


def below(
    db: Connection, folder: str, after: tuple[str, str, int], limit: int, *, deep: bool
) -> list[tuple[str, SharedFile]]:
    """A page of a folder's files in the order of their paths, each with its shown folder and a slash."""
    query = (
        f"SELECT shown_folder, {FILE} FROM {_JOINED} WHERE (shown_folder, shown_name, file) > (?, ?, ?) "
        "AND shown_folder <= ? AND missing_since IS NULL ORDER BY shown_folder, shown_name, file LIMIT ?"
    )
    last = folder + "/" + "\U0010ffff" * 256 * deep
    rows = db.execute(query, (*max(after, (folder + "/", "", 0)), last, limit))
    return [(row[0], SharedFile._make(row[1:])) for row in rows]


def matching(db: Connection, query: Query, fit: Fit, after: int, limit: int) -> list[SharedFile]:
    """The files that fit a query at least as closely as `fit`, and perhaps a few more. Words are literal."""
    tests = _narrowing(query)
    tests += [("folded = ?", (fold(query.name),))] if query.name else []
    tests += [("sha256 = ?", (query.sha256,))] if query.sha256 else []
    if fit is Fit.SPELLING:
        # guard: a search's words at a peer
        typed = dict.fromkeys(fold(query.words or "").split())  # each once: SQLite limits the terms
        tests += [("instr(folded, ?)", (word,)) for word in typed]
    words, source, order = words_in(query.words or ""), "files", "number"
    if words and not (query.name or query.sha256):
        probed = sorted(words, key=len, reverse=True)[:_PROBED_WORDS]
        kinds = (_NAME, _FOLDER) if fit is Fit.FOLDER else (_NAME,)
        either = (" OR ".join(_all_runs(word, kind) for kind in kinds) for word in probed)
        endings = " OR ".join(_all_runs(plain(each), _NAME) for each in endings_of(query))
        terms = " AND ".join(f"({each})" for each in (*either, endings) if each)
        tests.append(("runs MATCH ?", (terms,)))
        text = "folder_words || '/' || name_words" if fit is Fit.FOLDER else "name_words"
        tests += [(f"instr({text}, ?)", (word,)) for word in words]
        source = "runs CROSS JOIN catalogue ON file = runs.rowid CROSS JOIN files ON number = file"
        order = "runs.rowid"
    where = " AND ".join([*(test for test, _ in tests), "missing_since IS NULL", f"{order} > ?"])
    values = [value for _, values in tests for value in values]
    rows = db.execute(
        f"SELECT {FILE} FROM {source} WHERE {where} ORDER BY {order} LIMIT ?", (*values, after, limit)
    )
    return list(map(SharedFile._make, rows))


def _narrowing(query: Query) -> list[Test]:
    tests: list[Test] = [("size >= ?", (query.min_size,))] if query.min_size else []
    tests += [("size <= ?", (query.max_size,))] if query.max_size is not None else []
    if endings := endings_of(query):
        either = " OR ".join(f"substr(folded, -{len(each)}) = ?" for each in endings)
        tests.append((f"({either})", endings))
    return tests


def _all_runs(text: str, kind: str) -> str:
    word = max(text.replace("/", " ").split(), key=len).translate(_WIDE)
    runs = runs_in(word, min(3, len(word)))[:_PROBED_RUNS]
    return "(" + " AND ".join(f'"{kind}{run}"' for run in runs) + ")"
