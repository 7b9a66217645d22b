"""What makes a download that waits look again."""

from time import monotonic
from types import SimpleNamespace

from peerd.download.news import News
from tests.support.waiting import eventually


async def test_a_provider_that_failed_and_was_back_between_two_looks_is_news(net):
    provider, peer = await net.peer(), await net.peer()
    await eventually(lambda: provider.id in peer.live)
    membership, news = peer.node.directory.membership, News(peer.node.directory)
    seeker = SimpleNamespace(awaited={provider.id}, sought=None)
    assert news.for_seekers([seeker]) == [(seeker, provider.id)]
    assert news.for_seekers([seeker]) == []
    membership.failed(provider.id, monotonic())
    membership.reached(provider.id, monotonic())
    assert news.for_seekers([seeker]) == [(seeker, provider.id)]
