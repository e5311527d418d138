import pytest

from hybridcam.deblurring.threads import one_blas_thread


@pytest.fixture(scope="module", autouse=True)
def _as_the_commands_solve():
    with one_blas_thread():
        yield
