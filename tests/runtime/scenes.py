"""Readings that tell a story, on the data clock."""

from tests.harness import SENSORS, START_S

STEP_S = 300
# Short searches that end by count, in one process, and no boosters to solve for.
QUICK = {
    "loop": {"evaluations": 12},
    "response": {"periods_h": [4], "horizon_h": 6, "hydrants": [169, 179, 181], "valves": [123, 173, 229]},
    "source": {"lookback_h": 8},
    "workers": {"processes": 1},
    "boosters": {"stations": []},
}


def time_of(step):
    return START_S + 9 * 3600 + step * STEP_S


def send(client, steps, poisoned=()):
    for step in steps:
        for index, sensor in enumerate(SENSORS):
            ripple = 0.004 * ((7 * step + 3 * index) % 5)
            client.reading(sensor, (0.02 if sensor in poisoned else 1.8) + ripple, time_of(step))


def open_incident(client):
    """Half an hour of calm, then half an hour without chlorine at one sensor. The next step is 12."""
    send(client, range(6))
    send(client, range(6, 12), poisoned=["181"])
    return client.wait("incident", state="open")
