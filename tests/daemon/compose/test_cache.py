from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from daemon.compose.cache import TextCache


def test_a_text_made_by_two_threads_at_once_takes_room_once():
    both, made = Barrier(2, timeout=30), []

    def make(text):
        made.append(text)
        if len(made) <= 2:
            both.wait()
        return text.upper()

    cache = TextCache(make, characters=300)
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(cache, "aa")) == ["A", "A"]
    assert cache("a") == "A"
    assert len(made) == 2
