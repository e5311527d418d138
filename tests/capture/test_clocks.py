import numpy as np

from hybridcam.capture.session.clocks import ClockFit
from hybridcam.capture.session.events import ClockSample


def device_ns(host_ns):
    """80 ppm fast, and warming up by 10 ppm more over an hour."""
    return 5e9 + host_ns * (1 + 80e-6 + 5e-6 * host_ns / 3600e9)


def test_a_drifting_clock_is_followed_through_slow_round_trips():
    rng = np.random.default_rng(0)
    read_ns = np.arange(0, 3600e9, 0.25e9)
    out_ns, back_ns = 50e3 + rng.exponential((100e3, 400e3), (len(read_ns), 2)).T
    samples = [
        ClockSample(clock="hr", ticks=int(device_ns(at) / 8), before_ns=int(at - out), after_ns=int(at + back))
        for at, out, back in zip(read_ns, out_ns, back_ns, strict=True)
    ]
    fit, host_ns = ClockFit.from_samples(samples, 125e6), rng.uniform(0, 3600e9, 1000)
    assert np.abs(fit.to_host(device_ns(host_ns)) - host_ns).max() < min(fit.uncertainty_ns, 100e3)


def test_a_clock_that_cannot_be_read_is_fitted_to_the_promptest_arrivals():
    host_ns = np.arange(0, 60e9, 10e6)
    arrivals_ns = host_ns + np.random.default_rng(1).exponential(3e6, len(host_ns))
    fit = ClockFit.from_arrivals(device_ns(host_ns), arrivals_ns)
    assert np.abs(fit.to_host(device_ns(host_ns)) - host_ns).max() < 150e3  # the typical latency is 3 ms
