from peerd.lab import roles
from peerd.lab.live.conductor import Script
from peerd.lab.live.testbed import Testbed


async def test_among_thirty_invited_peers_with_liars_robust_halves_the_pollution():
    polluted = {}
    for scheme in ("random", "robust"):
        async with Testbed.opened(Script(30, scheme, scanners=0.2, invited=True)) as bed:
            await bed.start(roles.cast("collective", 30, 0.3))
            assert all(bed.home_of(each).charter.exists() for each in bed.conductor.playing)
            await bed.workload.play(900)
            observer = bed.observer
            polluted[scheme] = observer.polluted
            print(f"\n{scheme}: {observer.polluted:.1%} polluted, and {observer.polluted_late:.1%} late")
            assert observer.unserved[True] <= 0.03 * observer.requests[True]
    assert polluted["robust"] < polluted["random"] / 2
