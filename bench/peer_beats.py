"""The peers' beats for the music that the shipped weights are scored on. `make peers` runs it.

    .venv-peers/bin/python bench/peer_beats.py DATA build/peer-beats.json

It takes about 20 minutes, nearly all for madmom, and goes on where it was stopped.
"""

import json
import sys
from pathlib import Path

import librosa
from essentia import log, standard
from madmom.features import beats


def tracked(file: Path) -> dict[str, list[float]]:
    """Each with its default settings."""
    samples, _ = librosa.load(file, sr=44_100)
    halved = librosa.resample(samples, orig_sr=44_100, target_sr=22_050)
    every = {
        "madmom": beats.DBNBeatTrackingProcessor(fps=100)(beats.RNNBeatProcessor()(samples)),
        "essentia-committee": standard.BeatTrackerMultiFeature()(samples)[0],
        "librosa": librosa.beat.beat_track(y=halved, sr=22_050, units="time")[1],
    }
    return {peer: times_s.tolist() for peer, times_s in every.items()}


def main(data: Path, out: Path) -> None:
    """The data's own peers.parquet has the test clips."""
    log.infoActive = False
    songs = [data / name for name in (data / "test.txt").read_text().split() if "songs/" in name]
    done = json.loads(out.read_text()) if out.exists() else {}
    out.parent.mkdir(parents=True, exist_ok=True)
    for file in [*sorted(data.glob("unfamiliar/*.opus")), *songs]:
        if file.stem not in done:
            done[file.stem] = tracked(file)
            out.with_suffix(".part").write_text(json.dumps(done))
            out.with_suffix(".part").replace(out)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
