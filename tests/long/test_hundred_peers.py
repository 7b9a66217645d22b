import asyncio
import json
import os
import resource
import signal
import time
from collections import Counter, defaultdict
from operator import itemgetter
from statistics import fmean, median

import aiohttp
import pytest

from peerd.base.tasks import Tasks
from peerd.lab import roles
from peerd.lab.live.attackers import FORGERIES
from peerd.lab.live.conductor import Script
from peerd.lab.live.observer import errors_from_exact
from peerd.lab.live.testbed import Testbed
from peerd.node.settings import Settings
from tests.support.processes import cpu_seconds_of, memory_of


async def test_short_of_descriptors_they_work_idle_and_heal_after_a_tenth_are_killed():
    async with Testbed.opened(Script(100, "proportional")) as bed:
        usual = resource.getrlimit(resource.RLIMIT_NOFILE)
        spawn = bed._spawn

        async def spawn_short(key, *arguments):
            await spawn(key, *arguments)
            resource.prlimit(bed.pids[key], resource.RLIMIT_NOFILE, (256, usual[1]))

        bed._spawn = spawn_short
        await bed.start(roles.cast("polluters", 100, 0.3))
        await bed.workload.play(1000)
        assert await bed.settle()
        honest = {each.id for each in bed.conductor.playing if each.honest}
        assert not honest & set(bed.observer.complaints) and not bed.observer.unserved[True]

        halves = [report.halves for report in (await bed.reports()).values()]
        pids = list(bed.pids.values())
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
            os.kill(bed.pids[victim.role.name, victim.seat], signal.SIGKILL)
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


def exclusions_by_honest(bed, reports):
    """How often each kind of peer was dropped or avoided, by cause."""
    kinds = {
        each.id: FORGERIES[each.seat % len(FORGERIES)] for each in bed.conductor.playing if each.role.forges
    }
    return Counter(
        (kinds.get(other, "no forger"), cause)
        for peer, report in reports.items()
        if peer not in kinds
        for other, cause in report.exclusions.items()
    )


def errors_of_verified(polls, honest):
    """The true error of each result that an honest peer showed as verified, by (peer, aggregation).

    It is solved from the rows that the peers ran on, and owes nothing to their audits. A forger that
    has been dropped counts aggregations by itself, so any of its rows of the last few polls will do.
    """
    ran_on, errors = {peer: {0: {}} for peer in honest}, {}
    for number, reports in enumerate(polls):
        for peer in honest:
            ran_on[peer].update([reports[peer].row])
        shown = defaultdict(list)
        for peer in honest:
            if (report := reports[peer]).verified and (peer, report.aggregation) not in errors:
                shown[report.aggregation, frozenset(report.trust)].append(peer)
        for (aggregation, members), viewers in shown.items():
            rows = {peer: each[max(n for n in each if n <= aggregation)] for peer, each in ran_on.items()}
            found = [
                errors_from_exact(
                    {
                        peer: reports[peer].model_copy(
                            update={"local_values": rows.get(peer, poll[peer].row[1])}
                        )
                        for peer in members
                    }
                )
                for poll in polls[max(0, number - 3) : number + 1]
            ]
            errors |= {(peer, aggregation): min(each[peer] for each in found) for peer in viewers}
    return errors


@pytest.mark.parametrize(("size", "forgers"), [(40, 6), (100, 10)], ids=["six_forgers", "ten_forgers"])
async def test_forgers_are_found_and_the_results_come_out_clean(size, forgers):
    async with Testbed.opened(Script(size, "robust")) as bed:
        await bed.start(roles.cast("forger", size, forgers / size))
        honest, began = [each.id for each in bed.conductor.playing if each.honest], time.monotonic()
        polls = []

        async def poll():
            polls.append(reports := await bed.reports())
            outcomes = sum((Counter(reports[peer].outcomes) for peer in honest), Counter())
            shown = Counter(reports[peer].aggregation for peer in honest if reports[peer].verified)
            print(f"{time.monotonic() - began:.0f} s: {dict(outcomes)}; shown as verified: {dict(shown)}")
            await asyncio.sleep(10)

        async with Tasks() as tasks:
            tasks.repeat(poll)
            await bed.workload.play(None, seconds=size)
            while min(sum(polls[-1][peer].outcomes.values()) for peer in honest) < 4:
                assert time.monotonic() - began < 8 * size
                await bed.workload.play(None, seconds=0.3 * size)
        polls.append(last := await bed.reports())
        later = Counter()
        for peer in honest:  # a result that a poll has missed counts as a later one
            early = [each[peer].outcomes for each in polls if sum(each[peer].outcomes.values()) <= 2]
            later += Counter(last[peer].outcomes) - Counter(early[-1] if early else {})
        errors = (by_result := errors_of_verified(polls, honest)).values()
        worst = {
            number: round(error, 4) for (_, number), error in sorted(by_result.items(), key=itemgetter(1))
        }
        print(f"from the third result on: {dict(later)}; {bed.observer.downloads} downloads")
        print(f"{len(errors)} results were shown as verified, the worst of each aggregation: {worst}")
        print(sorted((excluded := exclusions_by_honest(bed, last)).items()))
        at_rest = await audits_at_rest(bed)
    final = [error for verified, error in at_rest if verified]
    print(f"at rest {len(final)} of {len(at_rest)} verified, the worst at {max(final, default=0):.4f}")
    assert later.total() >= len(honest) and later["unverified"] <= 0.2 * later.total()
    assert len(final) >= 0.8 * len(at_rest)
    assert max(*errors, *final) <= Settings().audit_tolerance + 0.001
    assert {kind for kind, cause in excluded if cause != "outlier"} == set(FORGERIES)


@pytest.mark.parametrize("size", [40, 100], ids=["forty", "a_hundred"])
async def test_under_load_answers_are_steady_and_a_tenth_killed_get_no_one_dropped(size):
    async with Testbed.opened(Script(size, "robust")) as bed, aiohttp.ClientSession() as session:
        await bed.start(roles.cast("polluters", size, 0.3))
        began = time.monotonic()
        assert await bed.settle()
        print(f"\nsettled {time.monotonic() - began:.0f} s after all had met")
        urls = [
            json.loads(bed.home_of(each).api_file.read_text())["url"] for each in bed.conductor.playing[::10]
        ]
        replies = []

        async def poll(url):
            async with session.get(f"{url}/v1/trust?limit=1") as reply:
                replies.append(await reply.json())

        async with Tasks() as tasks:
            tasks.repeat(lambda: asyncio.gather(asyncio.sleep(3), *map(poll, urls)))
            await bed.workload.play(None, seconds=2 * size)
        steady = fmean(each["converged"] and each["verified"] for each in replies)
        ages = [each["age"] for each in replies]
        outcomes = sum((Counter(each.outcomes) for each in (await bed.reports()).values()), Counter())
        print(f"{steady:.1%} of {len(replies)} replies steady; all results: {dict(outcomes)}")
        print("replies by aggregation:", dict(Counter(each["aggregation"] for each in replies)))
        print(f"the median age is {median(ages):.0f} s, and the greatest {max(ages):.0f} s")

        for victim in bed.conductor.playing[5::10]:
            os.kill(bed.pids[victim.role.name, victim.seat], signal.SIGKILL)
        await bed.workload.play(None, seconds=0.3 * size)
        print(
            f"{bed.observer.downloads} downloads; so far:",
            dict(exclusions_by_honest(bed, await bed.reports())),
        )
        assert await bed.settle(240)
        excluded = exclusions_by_honest(bed, await bed.reports())
        print(f"after the deaths: {dict(excluded)}; error {max((await bed.gossip_errors()).values()):.4f}")
    assert steady >= 0.95 and median(ages) < 60
    assert {cause for _, cause in excluded} <= {"outlier"}


@pytest.mark.parametrize("scheme", ["proportional", "robust"])  # the first picks by global trust alone
async def test_forging_gains_a_polluter_nothing(scheme):
    polluted = {}
    for attack in ("forger", "polluters"):
        async with Testbed.opened(Script(100, scheme)) as bed:
            await bed.start(roles.cast(attack, 100, 0.1))
            await bed.workload.play(1500)
            polluted[attack] = bed.observer.polluted
    print(f"\n{scheme}: {polluted}")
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
