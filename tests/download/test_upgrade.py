"""Folders that 3fcd582 fetched and rated can be found, told apart and brought back."""

import shutil

from tests.support import releases
from tests.support.albums import tree_at
from tests.support.processes import PEERD

FILES = {
    **{
        f"{name}/{path}": f"{name} {path}".encode()
        for name in ("Kept", "Bad", "Cleared")
        for path in ("a", "x/b")
    },
    "Other/Kept/a": b"another album",
    "single": b"noise",
}


def test_a_home_of_the_release_keeps_its_folders_and_quarantine_though_it_has_moved(processes, tmp_path):
    release = releases.build("3fcd582", tmp_path / "release")
    provider = processes.peer(files=FILES)
    peer = processes.peer(join=provider, program=release.peer)
    ids = {name: peer.get(folder=f"share/{name}")["id"] for name in ("Kept", "Bad", "Cleared")}
    peer.get(name="single")
    for name in (ids["Bad"], ids["Cleared"], "single"):
        peer.api("POST", "/v1/verdicts", {"name": name, "verdict": "bad"})
    peer.api("DELETE", f"/v1/downloads/{ids['Cleared']}")
    peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "pinned"})
    peer.stop()
    peer.home = shutil.move(peer.home, tmp_path / "moved")

    peer.start(PEERD).await_peers(1)
    assert len(peer.api("GET", "/v1/quarantine")["items"]) == 5
    assert peer.api("GET", f"/v1/downloads/{ids['Bad']}")["judgement"] == "bad"
    assert peer.get(folder="share/Bad")["state"] == "refused"
    for name in (ids["Bad"], ids["Cleared"][:8], "single"):
        peer.api("POST", "/v1/verdicts", {"name": name, "verdict": "good"})
    assert peer.trust()[provider.id]["bad"] == 0 and not peer.api("GET", "/v1/filters")["items"]
    assert peer.get(folder="share/Kept")["path"] == str(peer.home / "downloads/Kept")
    peer.get(folder="Other/Kept")
    expected = {path.replace("Other/Kept", "Kept (2)"): content for path, content in FILES.items()}
    assert tree_at(peer.home / "downloads") == expected and not tree_at(peer.home / "quarantine")
    assert all(each.stat().st_mode & 0o040 for each in (peer.home / "downloads").rglob("*"))
