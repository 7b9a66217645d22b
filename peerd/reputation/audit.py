"""What push-sum should have given: the exact solution for the rows that the members signed."""

from functools import partial

import numpy as np

from peerd.base.ids import tag_of
from peerd.network.records import RecordStore
from peerd.trust.arrays import Floats, Tags, locate
from peerd.trust.pushsum import Parameters
from peerd.trust.solver import global_trust, pretrust_among
from peerd.wire.packed import ROW_ENTRY, join_tables, unpack_table
from peerd.wire.records import ROW

_read_row = partial(unpack_table, entry=ROW_ENTRY)


def exact_trust(book: RecordStore, members: Tags, parameters: Parameters) -> Floats:
    rows = {
        tag_of(held.record.peer): row
        for held in book.section(ROW)
        if (row := held.read(_read_row)) is not None
    }
    entries, source = join_tables(list(rows.values()), ROW_ENTRY)
    rater, rater_in = locate(np.array(list(rows), np.uint64)[source], members)
    rated, rated_in = locate(entries["tag"], members)
    inside = rater_in & rated_in
    pretrust = pretrust_among(members, parameters.pretrusted)
    return global_trust(
        rater[inside], rated[inside], entries["value"][inside], pretrust, parameters.damping, 1e-7
    )
