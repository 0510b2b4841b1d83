"""Audio with known beats, made from a seed."""

import numpy as np

RATE = 22050


def click_times(bpm, n, t0=1.0):
    return t0 + np.arange(n) * 60 / bpm


def bursts(times, *, rate=RATE, tail_s=1.0, noise=1e-3, burst_s=0.01, seed=0):
    """Short noise bursts at those times, over faint noise."""
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal(int((times[-1] + tail_s) * rate), dtype=np.float32) * noise
    length = int(burst_s * rate)
    for time in times:
        target = samples[round(time * rate) :][:length]
        burst = 0.25 * rng.standard_normal(length) * np.exp(-4 * np.arange(length) / length)
        target += burst[: len(target)]
    return samples.clip(-1, 1)


def clicks(bpm, n, t0=1.0, **kwargs):
    return bursts(click_times(bpm, n, t0), **kwargs)


def errors(beats, truth):
    """Each beat's signed distance from the nearest true one."""
    distance = np.asarray(beats)[:, None] - np.asarray(truth)
    return distance[np.arange(len(distance)), np.abs(distance).argmin(axis=1)]
