import threading

import pytest

from fcstats.engine.threads import parallel_map


@pytest.mark.parametrize("n_jobs", [1, 2, 5])
def test_each_task_is_done_once_and_the_order_is_kept(n_jobs):
    done = []
    with parallel_map(n_jobs) as parallel:
        assert parallel(lambda k: done.append(k) or -k, range(500)) == [-k for k in range(500)]
        assert parallel(done.append, []) == []
    assert sorted(done) == list(range(500))


def test_as_many_threads_work_at_once_as_were_asked_for():
    meeting = threading.Barrier(3, timeout=60)

    def meet(_):
        meeting.wait()
        return threading.get_ident()

    with parallel_map(3) as parallel:
        assert len(set(parallel(meet, range(30)))) == 3


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_either_thread_reaches_the_caller(in_caller):
    meeting, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def fail_in_one(_):
        meeting.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), parallel_map(2) as parallel:
        parallel(fail_in_one, range(2))
