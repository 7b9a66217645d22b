"""Invitations anchor trust."""

from dataclasses import replace

import numpy as np
import pytest

from peerd.trust.invitations import introductions, shares_of_a_voice
from peerd.trust.offline import view_as
from peerd.trust.robust.standing import Standings
from tests.support.views import by_name, world


def test_all_the_keys_below_a_member_have_one_voice_however_they_are_arranged():
    wide = {f"w{n}": "wide" for n in range(50)}
    deep = {f"d{n}": f"d{n - 1}" if n else "deep" for n in range(10)}
    shares = shares_of_a_voice(wide | deep | {"wide": "founder", "deep": "founder"})
    assert [sum(map(shares.get, keys)) for keys in (wide, deep, ["wide"])] == pytest.approx([1, 1, 1])
    assert sum(introductions(wide, "wide").values()) == pytest.approx(introductions(wide, "w0")["wide"])


@pytest.mark.guard("invitees share a voice")
def test_thirty_keys_of_one_inviter_praise_no_louder_than_one():
    def hearsay(keys):
        found = world([("me", "other", 1), *((f"key{n}", "polluter", 3) for n in range(keys))], "robust")
        shares = shares_of_a_voice({f"key{n}": "member" for n in range(keys)} | {"member": "founder"})
        voices = np.array([shares.get(each, 1) for each in found.peers])
        view = view_as(replace(found, voice_shares=voices), "me")
        return by_name(view, view.derived(Standings).hearsay)["polluter"]

    assert hearsay(30) == pytest.approx(hearsay(1)) and hearsay(1) > 0


def test_a_newcomer_believes_its_inviter_before_a_stranger():
    found = world([("inviter", "a", 3), ("stranger", "b", 3), ("me", "me", 1)], "robust")
    view = replace(view_as(found, "me"), inviter=found.index["inviter"])
    scores = by_name(view, view.derived(Standings).scores)
    assert scores["a"] > scores["b"] + 0.02
