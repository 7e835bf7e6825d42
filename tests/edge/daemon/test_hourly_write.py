from sunahead.daemon.hourly_write import HourlyWrite


def test_files_take_turns_and_one_with_nothing_new_gives_up_its_own():
    def writer(name, has_news):
        def write():
            written.extend([(minute // 60, name)] * has_news())
            return has_news()

        return write

    minute, written = 0, []
    state, history = writer("state", lambda: minute < 200), writer("history", lambda: True)
    hourly = HourlyWrite(lambda: 60 * minute, state, history)
    while (minute := minute + 1) < 400:
        hourly.run_when_due()
    assert written == list(enumerate(["state", "history", "state", *["history"] * 3], 1))
