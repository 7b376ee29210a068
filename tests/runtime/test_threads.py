"""Threads under a limit on memory."""

import resource
import threading

import pytest

from lmkit.runtime import threads
from lmkit.runtime.workspace import Workspace


@pytest.fixture(params=[resource.RLIMIT_AS, resource.RLIMIT_DATA])
def a_gigabyte(request, monkeypatch):
    limits = {request.param: (1 << 30, 1 << 30)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, [resource.RLIM_INFINITY]))


def test_a_limit_allows_few_threads(a_gigabyte):
    assert [Workspace(wanted).threads for wanted in (1, 3, 64)] == [1, 3, 5]


def test_all_threads_start_before_any_task(a_gigabyte):
    before = set(threading.enumerate())
    with Workspace(4) as work:
        assert work.map(lambda _: len(set(threading.enumerate()) - before), range(2)) == [4, 4]


def test_no_thread_starts_without_room_to_spare(a_gigabyte, monkeypatch):
    answers = iter([True, False])
    monkeypatch.setattr(threads, "can_allocate", lambda _: next(answers))
    with Workspace(4) as work, pytest.raises(MemoryError):
        work.map(abs, range(2))
