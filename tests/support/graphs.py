"""A graph, as an application uses it."""

from urllib.parse import quote

from yarl import URL

ODD_IDS = [
    *("42", "007", "1e5", "1.0", "-3", "SEPT2", "TRUE", "1234567890123456789", "2024-01-31", "NULL", "Total"),
    *(
        "=1+1",
        "@SUM(A1)",
        "+1",
        "a;=1",
        "'",
        "'=1",
        "'t Hooft",
        '"',
        "a,b",
        "#music",
        "//x",
        r"\x41",
        "rater",
    ),
    *(
        "a/b",
        "a%2Fb",
        "a+b c",
        "?x#y",
        ".",
        "..",
        "{a}",
        "<b>",
        " a",
        "a ",
        " ",
        "a\nb",
        "a\r\n",
        "\t",
        "a\0b",
    ),
    *("Zoë", "Zoe\u0308", "\ufeffa", "\u202eabc", "\x1b[2J", "a\x1a", "日本", "😀" * 256),
]


class Shop:
    """One graph of a peer, by its routes."""

    def __init__(self, peer, name="shop"):
        self.peer, self.name = peer, name

    async def request(self, method, *parts, body=None, **query):
        path = "/".join(["/v1/graphs", self.name, *(quote(part, safe="") for part in parts)])
        query = {name.rstrip("_"): str(value) for name, value in query.items() if value is not None}
        return await self.peer.request(method, URL(path, encoded=True), body, **query)

    async def api(self, method, *parts, **more):
        status, document = await self.request(method, *parts, **more)
        assert status == 200, document
        return document

    async def rate(self, *rows):
        """Each row is a key, a rater, a rated, a value, and perhaps a time."""
        items = [dict(zip(("key", "rater", "rated", "value", "time"), row, strict=False)) for row in rows]
        return await self.api("POST", "ratings", body={"items": items})

    async def pages(self, *parts, **query):
        items, cursor = [], "0"
        while cursor:
            page = await self.api("GET", *parts, after=cursor, **query)
            items, cursor = items + page["items"], page["next"]
        return items

    async def rows(self, **query):
        return [tuple(item.values()) for item in await self.pages("ratings", **query)]

    async def trust(self, subject, **query):
        return await self.api("GET", "trust", subject, **query)

    def stored(self):
        return b"".join(path.read_bytes() for path in self.peer.home.path.iterdir() if path.is_file())
