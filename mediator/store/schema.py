"""The mediator's tables. To change them, raise VERSION and add a step to `migrations`."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

VERSION = 4

CLOSED, OPEN, PENALISED = 0, 1, 2  # a transfer is open while a verdict or a penalty is still to come

metadata = MetaData()
# Sorted by bytes, so that a search by prefix is a range scan.
_Bytewise = Text().with_variant(Text(collation="C"), "postgresql")
_Serial = BigInteger().with_variant(Integer, "sqlite")

# One row. Whoever changes trust locks it first, which puts all replicas' changes in one order.
mediator = Table(
    "mediator",
    metadata,
    Column("version", Integer, nullable=False),
    Column("key", Text, nullable=False),
    Column("rules", Text, nullable=False),
    Column("sequence", BigInteger, nullable=False),
    Column("checked_at", Double),  # written only to test that the database accepts writes
)
accounts = Table(
    "accounts",
    metadata,
    Column("peer", _Bytewise, primary_key=True),
    Column("good", Double, nullable=False),
    Column("bad", Double, nullable=False),
    Column("files", Integer, nullable=False),
    Column("last_verdict", Integer, nullable=False),
    Column("agreement", Integer, nullable=False, server_default="0"),
)
presence = Table(
    "presence",
    metadata,
    Column("peer", _Bytewise, primary_key=True),
    Column("address", Text),
    Column("online_until", Double, nullable=False),
    Column("listed", Integer, nullable=False),
    Column("registered", Boolean, nullable=False),
)
files = Table(
    "files",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("peer", _Bytewise, nullable=False),
    Column("name", _Bytewise, nullable=False),
    Column("folded", _Bytewise, nullable=False),
    Column("sha256", _Bytewise, nullable=False, index=True),
    Column("size", BigInteger, nullable=False),
    Column("name_hash", BigInteger, nullable=False, index=True),  # a folded name can outgrow an index entry
    # Its folders and name, without case or accents.
    Column("words", _Bytewise, nullable=False, server_default=""),
    UniqueConstraint("peer", "sha256", "name"),
)
terms = Table(
    "terms",
    metadata,
    Column("term", _Bytewise, primary_key=True),
    Column("file", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)
ends = Table(
    "ends",
    metadata,
    Column("ending", _Bytewise, primary_key=True),
    Column("term", _Bytewise, primary_key=True, index=True),
    sqlite_with_rowid=False,
)
raters = Table(
    "raters",
    metadata,
    Column("provider", _Bytewise, primary_key=True),
    Column("rater", _Bytewise, primary_key=True),
    Column("verdict", Integer, nullable=False),
    # The rater's `Tally`. The defaults fill the rows that were stored before these columns came.
    Column("verdicts", Integer, nullable=False, server_default="0"),
    Column("good", Double, nullable=False, server_default="0"),
    Column("bad", Double, nullable=False, server_default="0"),
    Column("counted_good", Double, nullable=False, server_default="0"),
    Column("counted_bad", Double, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)
transfers = Table(
    "transfers",
    metadata,
    Column("id", _Bytewise, primary_key=True),
    Column("requester", _Bytewise, nullable=False),
    Column("provider", _Bytewise, nullable=False),
    Column("sha256", Text, nullable=False),
    Column("brokered_at", Double, nullable=False),
    Column("accepted", Boolean, nullable=False, default=False),
    Column("ended_at", Double),  # when the provider reported the end
    Column("received_at", Double),  # when the requester confirmed the receipt
    Column("open", Integer, nullable=False, default=OPEN),
    Column("verdict", Integer),
    Column("points", Double),
    Column("unjudged", Integer, nullable=False, default=0),
    Column("jury", Integer),  # what a weighted jury said, once one has judged the verdict
    Index("transfers_open", "requester", "open", "brokered_at"),
    Index(
        "transfers_unjudged",
        "provider",
        sqlite_where=text("unjudged = 1"),
        postgresql_where=text("unjudged = 1"),
    ),
)
# Every change of trust, in the order of its commit.
journal = Table(
    "journal",
    metadata,
    Column("sequence", BigInteger, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),  # files, verdict, correction, penalty, pardon or expulsion
    Column("peer", Text, nullable=False),
    Column("transfer", Text),
    Column("value", Integer, nullable=False),
)
