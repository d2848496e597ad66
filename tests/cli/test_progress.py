"""What long work says of the time that it has left."""

from paxcast.cli.progress import Pace


def test_the_estimate_leaves_out_the_start_and_waits_until_it_has_a_pace():
    pace = Pace()
    said = [pace.describe(done, 1001, now) for done, now in [(0, 0), (1, 60), (2, 61), (11, 70), (991, 1050)]]
    assert said == [
        "0/1,001",
        "1/1,001",
        "2/1,001",
        "11/1,001, about 16 min left",
        "991/1,001, about 10 s left",
    ]
