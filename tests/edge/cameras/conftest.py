import pytest

from tests.support import cameras


@pytest.fixture(autouse=True)
def _no_capture_process_is_left():
    with cameras.OPEN_CAMERAS:
        yield
