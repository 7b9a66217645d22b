import asyncio
import resource
import time

import pytest

from peerd.lab import roles
from peerd.lab.live.conductor import Script
from peerd.lab.live.observer import errors_from_exact
from peerd.lab.live.testbed import Testbed
from peerd.node.settings import Settings
from tests.support.processes import cpu_seconds_of, memory_of


async def test_short_of_descriptors_they_work_idle_and_heal_after_a_tenth_are_killed():
    async with Testbed.opened(Script(100, "proportional")) as bed:
        usual = resource.getrlimit(resource.RLIMIT_NOFILE)
        spawn = bed._spawn

        def spawn_short(key, *arguments):
            spawn(key, *arguments)
            resource.prlimit(bed.processes[key].pid, resource.RLIMIT_NOFILE, (256, usual[1]))

        bed._spawn = spawn_short
        await bed.start(roles.cast("polluters", 100, 0.3))
        await bed.workload.play(1000)
        assert await bed.settle()
        honest = {each.id for each in bed.conductor.playing if each.honest}
        assert not honest & set(bed.observer.complaints) and not bed.observer.unserved[True]

        halves = [report.halves for report in (await bed.reports()).values()]
        pids = [process.pid for process in bed.processes.values()]
        await asyncio.sleep(60)  # idle: the workload's connections close
        before = sum(map(cpu_seconds_of, pids))
        await asyncio.sleep(30)
        cores = (sum(map(cpu_seconds_of, pids)) - before) / 30
        memory = sorted(memory_of(pid) / 1e6 for pid in pids)
        print(
            f"\nidle: {cores:.3f} cores for all; {memory[50]:.1f} MB each ({memory[0]:.1f}..{memory[-1]:.1f})"
        )
        assert [report.halves for report in (await bed.reports()).values()] == halves

        await bed.workload.play(100)
        witness = bed.conductor.playing[0]
        while (await witness.report()).cycle != 2 or (await witness.report()).settled:
            await bed.workload.play(1)
        for victim in bed.conductor.playing[5::10]:
            bed.processes[victim.role.name, victim.seat].kill()
        killed = time.monotonic()
        while len(bed.conductor.playing) > 90:
            await asyncio.sleep(0.1)
        assert await bed.await_reports(lambda reports: max(errors_from_exact(reports).values()) <= 0.01, 300)
        print(f"back within 0.01 after {time.monotonic() - killed:.0f} s")
        assert await bed.settle()
        print(f"settled and verified at {max((await bed.gossip_errors()).values()):.4f}")


async def audits_at_rest(bed):
    """Each honest peer's (verified, true error), once the last ratings have reached its audit.

    The true error is the observer's, from everyone's local values, and owes nothing to the peers' audits.
    """
    found = []

    def caught_up(reports):
        errors = errors_from_exact(reports)
        honest = {
            peer: report for peer, report in reports.items() if bed.conductor.roles[peer] is roles.HONEST
        }
        found[:] = [(report.verified, errors[peer]) for peer, report in honest.items()]
        return all(abs(report.audit_error - errors[peer]) < 0.001 for peer, report in honest.items())

    assert await bed.await_reports(caught_up, 240), "the peers' audits never agreed with the true errors"
    return found


@pytest.mark.parametrize("scheme", ["proportional", "robust"])  # the first picks by global trust alone
async def test_forgers_get_no_forged_result_verified_and_gain_nothing(scheme):
    polluted, tolerance = {}, Settings().audit_tolerance
    for attack in ("forger", "polluters"):
        results = []
        async with Testbed.opened(Script(100, scheme)) as bed:
            await bed.start(roles.cast(attack, 100, 0.1))
            for _ in range(3):
                await bed.workload.play(500)
                results += await audits_at_rest(bed)
            polluted[attack] = bed.observer.polluted
        errors, verified = [error for _, error in results], [error for ok, error in results if ok]
        print(
            f"\n{scheme}, {attack}: {polluted[attack]:.1%} polluted; "
            f"errors {min(errors):.4f}..{max(errors):.4f}; "
            f"{len(verified)} of {len(results)} results verified"
        )
        assert max(verified, default=0) <= tolerance + 0.001
        assert attack != "forger" or max(errors) > 5 * tolerance, "nothing was forged"
    assert abs(polluted["forger"] - polluted["polluters"]) < 0.02


@pytest.mark.parametrize("rules", ["fair", "paper"])
async def test_the_mediator_finds_the_liars(rules):
    async with Testbed.opened(Script(100, "mediated")) as bed:
        await bed.start_mediator(rules)
        await bed.start(roles.cast("smear", 100, 0.2))
        await bed.workload.play(3000)
        found = (await bed.results())["mediator"]
    print(f"\n{rules}: {found}")
    assert found["attackers"]["trust"] < 0.1 and found["attackers"]["refused"] > 0.2
    assert rules == "paper" or (found["honest"]["trust"] > 0.8 and found["honest"]["refused"] < 0.01)
