from peerd.lab import roles
from peerd.lab.live.conductor import Script
from peerd.lab.live.testbed import Testbed


async def test_every_role_plays_its_part():
    names = [
        "honest",
        "honest",
        "honest",
        "colluder",
        "camouflager",
        "on-off",
        "turncoat",
        "whitewasher",
        "sybil-master",
        "spy",
    ]
    async with Testbed.opened(Script(len(names), "random", clusters=1)) as bed:
        await bed.start([roles.ROLES[name] for name in names])
        players = {each.role.name: each for each in bed.conductor.playing}
        first_key = players["whitewasher"].id
        await bed.workload.play(450)
        reports, complaints = await bed.reports(), bed.observer.complaints
        assert players["whitewasher"].id != first_key
        assert all(complaints[players[name].id] for name in ("colluder", "camouflager", "sybil-master"))
        assert not complaints[players["spy"].id] and not complaints[players["honest"].id]
        assert reports[players["colluder"].id].local_values[players["honest"].id] < 0
        sybils = reports[players["sybil-master"].id].extra_values
        assert [values[players["sybil-master"].id] for values in sybils.values()] == [
            roles.PRAISE
        ] * roles.SYBILS_EACH
        lines = [line for key in bed.pids for line in bed.log_of(key).read_text().splitlines()]
        assert not (faults := [line for line in lines if "Traceback" in line]), faults[0]
