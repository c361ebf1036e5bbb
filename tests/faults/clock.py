"""A clock that moves only when a test moves it."""

from simselect_server.studies.state.leases import Clock


class FakeClock(Clock):
    def __init__(self):
        self.date, self.uptime = 1_700_000_000.0, 1000.0

    def wall(self):
        return self.date

    def steady(self):
        return self.uptime

    def wait(self, seconds):
        self.date += seconds
        self.uptime += seconds
