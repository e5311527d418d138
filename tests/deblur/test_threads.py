import threading

import pytest

from hybridcam.deblurring.threads import parallel_map, parallel_stream, threads_for


def test_nested_work_keeps_its_order():
    def table(row):
        return parallel_map(lambda column: sum(parallel_map(int, [row, column])), range(9))

    assert list(parallel_stream(table, range(20))) == [list(range(row, row + 9)) for row in range(20)]


@pytest.mark.parametrize("place", [0, 1, 7])
def test_a_failure_reaches_the_caller(place):
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda item: 1 / (item - place), range(8))


def test_small_images_stay_on_one_thread():
    with threads_for(100):
        assert set(parallel_map(lambda _: threading.get_ident(), range(5000))) == {threading.get_ident()}
