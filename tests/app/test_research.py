"""Annotations, evaluation, the study, sampling, the report and training."""

import re
import shutil

import mir_eval
import numpy as np
import pytest
import soundfile

import beatquorum
from beatquorum.app.demo import band
from beatquorum.storage.store.folder import StoreFolder
from tests import signals
from tests.commands import by_name, command, command_json, table
from tests.storage import old_stores


@pytest.fixture
def music(demo_store):
    return demo_store.parent / "music"


@pytest.fixture
def annotated(own_store, music):
    assert beatquorum.add_annotations(music, store=own_store).n_added == 8
    return own_store


def write(path, *sequences):
    path.parent.mkdir(parents=True, exist_ok=True)
    separator = "\t" if len(sequences) > 1 else "\n"
    path.write_text("\n".join(separator.join(f"{t:.3f}" for t in times) for times in sequences))


def test_files_that_are_left_out_are_listed_and_nothing_is_overwritten(own_store, tmp_path):
    for name in ("one/truth/waltz.beats", "one/truth/nobody.beats"):
        write(tmp_path / name, [1, 2, 3])
    (tmp_path / "one/truth/ballad.csv").write_text("0.5\noops\n")
    write(tmp_path / "two/truth/waltz.txt", [4, 5, 6])
    listed = command_json("annotations", "add", tmp_path / "one/truth", "--store", own_store)
    assert [row["kind"] for row in listed] == ["unreadable", "unmatched"]
    assert beatquorum.add_annotations(tmp_path / "one/truth", store=own_store).n_unchanged == 1
    assert (
        beatquorum.add_annotations(tmp_path / "two/truth", store=own_store).problems[0].kind
        == "conflict"
    )
    as_member = beatquorum.add_annotations(tmp_path / "one/truth", store=own_store, kind="member")
    assert (as_member.n_added, as_member.problems[-1].kind) == (0, "conflict")
    beatquorum.add_annotations(tmp_path / "two/truth", store=own_store, force=True)
    assert beatquorum.remove_annotations("truth", store=own_store) == 1
    assert [list(t) for t in table(own_store, "annotation_history")["times_s"]] == [
        [1, 2, 3],
        [4, 5, 6],
    ]


def test_evaluate_equals_mir_eval_and_is_kept_in_parquet(annotated, music):
    rows = {row["system"]: row for row in command_json("evaluate", "--store", annotated)}
    store, trim = beatquorum.open_store(annotated), mir_eval.beat.trim_beats
    expected = [
        mir_eval.beat.f_measure(
            trim(np.loadtxt(file)), trim(store.beats(file.with_suffix(".wav"))["time_s"].to_numpy())
        )
        for file in music.glob("*.beats")
    ]
    assert rows["selected"]["f_measure"] == pytest.approx(np.mean(expected))
    assert rows["metronome"]["f_measure_high"] < rows["selected"]["f_measure_low"]
    assert len(table(annotated, "scores")) == 8 * len(rows) == 80
    assert set(beatquorum.evaluate(store=annotated, by="difficulty")["group"]) >= {"all", "easy"}
    assert set(table(annotated, "evaluation")["grouping"]) == {"all", "difficulty"}
    assert "1:1" in command("evaluate", "--levels", "--store", annotated)


def test_an_outside_member_votes_at_once_and_in_later_runs(annotated, music, night):
    before = by_name(annotated)["rubato.wav"].mma_bits
    beatquorum.add_annotations(music, store=annotated, member="other")
    after = by_name(annotated)["rubato.wav"].mma_bits
    assert (len(beatquorum.open_store(annotated).agreement("rubato")), after != before) == (
        28,
        True,
    )
    assert beatquorum.evaluate(store=annotated).set_index("system")["f_measure"]["other"] == 1
    assert night(music, store=annotated).n_analyzed == 8
    assert by_name(annotated)["rubato.wav"].mma_bits == after
    beatquorum.remove_annotations("other", store=annotated)
    assert by_name(annotated)["rubato.wav"].mma_bits == before


def test_the_study_needs_no_audio_and_covers_tappers_and_tags(annotated, music, tmp_path):
    rng = np.random.default_rng(0)
    for file in music.glob("*.beats"):
        truth, is_free = np.loadtxt(file), file.stem in ("rubato", "ballad")
        write(
            tmp_path / "taps" / file.name,
            *(truth + rng.normal(0, 0.1 if is_free else 0.01, len(truth)) for _ in "abc"),
        )
        (tmp_path / "taps" / f"{file.stem}.tag").write_text(
            "Expressive timing" if is_free else "none"
        )
    assert beatquorum.add_annotations(tmp_path / "taps", store=annotated).n_added == 24
    tables = beatquorum.study(store=annotated)
    assert tables["correlation"]["pearson"].min() > 0.7
    assert (tables["selection"]["oracle"] >= tables["selection"]["maxma"]).all()
    assert tables["oracle"].groupby("measure")["oracle"].is_monotonic_increasing.all()
    assert tables["tappers"]["pearson_with_own_mgp"][0] > 0.9
    assert tables["tags"].groupby("among")["tag"].first().tolist() == ["expressive timing"] * 2
    assert "Tukey" in command("study", "--store", annotated, "--out", tmp_path / "study.md")
    assert "| holds |" in (tmp_path / "study.md").read_text()


def test_a_sample_has_the_hardest_excerpt_once_and_its_annotation_finds_its_place(
    tmp_path, store, night
):
    rng = np.random.default_rng(0)
    beats_s = np.cumsum(np.r_[np.full(120, 0.5), rng.uniform(0.25, 1, 70), np.full(60, 0.5)])
    sound = 0.4 * band(beats_s, rng, swing=0)[0]
    for name in ("hard.wav", "copy.wav", "other encoding.flac"):
        signals.write(tmp_path / "music" / name, sound)
    signals.write(tmp_path / "music/easy.wav", signals.music())
    signals.write(tmp_path / "music/silence.wav", np.zeros(200_000))
    night(tmp_path / "music", store=store)
    chosen = beatquorum.sample(1, store=store, audio=tmp_path / "cut", playlist=tmp_path / "a.m3u")
    assert chosen["role"].tolist() == ["hard", "control"]
    hard = chosen.iloc[0]
    assert 55 <= hard["start_s"] <= 70
    assert f"start-time={hard['start_s']}" in (tmp_path / "a.m3u").read_text()
    [cut] = (tmp_path / "cut").glob(f"*{hard['track_id']}*")
    assert soundfile.info(cut).duration == pytest.approx(40, abs=0.001)
    write(cut.with_suffix(".beats"), [1, 2, 3])
    beatquorum.add_annotations(tmp_path / "cut", store=store)
    assert table(store, "annotations")["times_s"][0] == pytest.approx(
        hard["start_s"] + np.arange(1, 4)
    )
    assert hard["track_id"] not in set(beatquorum.sample(store=store)["track_id"])


def test_the_report_stands_alone_and_shows_text_as_text(annotated, music, tmp_path, night):
    (tmp_path / "more").mkdir()
    shutil.copy(music / "rubato.wav", tmp_path / "more" / "<script>$a_$.wav")
    night(tmp_path / "more", store=annotated)
    page = beatquorum.report(tmp_path / "report.html", store=annotated).read_text()
    assert ("<script" in page, "&lt;script&gt;" in page, "not audio" in page) == (False, True, True)
    assert "100.00 from 0:00, 135.00 from 0:41" in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 7
    command("show", "$a_$", "--plot", "--out", tmp_path / "plot.png", "--store", annotated)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_training_adopts_only_weights_that_are_better(tmp_path, store, night):
    """This user wants the off-beat, which no network has been taught."""
    for bpm in range(96, 132, 6):
        signals.write(tmp_path / "music" / f"{bpm}.flac", signals.music(bpm, 30))
        write(tmp_path / "music" / f"{bpm}.beats", signals.click_times(bpm, 29, 0.5 + 30 / bpm))
    signals.write(tmp_path / "music" / "alike.flac", signals.music(111, 30))
    signals.write(tmp_path / "music" / "unlike.flac", signals.clicks(70, 20))
    night(tmp_path / "music", store=store)
    with pytest.raises(beatquorum.BeatquorumError, match="at least 5"):
        beatquorum.train(store=store)
    beatquorum.add_annotations(tmp_path / "music", store=store)
    assert not beatquorum.train(store=store, steps=1).adopted
    assert night(tmp_path / "music", store=store).n_analyzed == 0
    done = beatquorum.train(store=store, steps=120)
    assert (done.adopted, done.n_learned, done.n_held_back) == (True, 4, 2)
    assert done.before["f_measure"] < 0.2 < 0.8 < done.after["f_measure"]
    assert (done.n_others, done.n_compared, done.n_changed) == (2, 2, 1)
    after = night(tmp_path / "music", store=store)
    assert (after.n_analyzed, after.notes) == (8, ())
    assert beatquorum.evaluate(store=store).set_index("system")["f_measure"]["neural"] > 0.8
    command("train", "--reset", "--store", store)
    assert night(tmp_path / "music", store=store, dry_run=True).n_analyzed == 8


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_weights_of_an_earlier_release_still_run_and_their_owner_is_told_once(
    release, tmp_path, store, night
):
    for bpm in range(100, 130, 6):
        signals.write(tmp_path / "music" / f"{bpm}.flac", signals.music(bpm, 24))
        write(tmp_path / "music" / f"{bpm}.beats", signals.click_times(bpm, 24, 0.5))
    kept = old_stores.STORES / f"{release}-weights.safetensors"
    (StoreFolder.create(store).path / "model").mkdir()
    shutil.copy(kept, store / "model/neural.safetensors")
    first, second = (night(tmp_path / "music", store=store).lines() for _ in range(2))
    assert ["newer ones ship" in " ".join(lines) for lines in (first, second)] == [True, False]
    own = beatquorum.open_store(store).beats("112")["time_s"]
    np.testing.assert_allclose(own, signals.click_times(112, 24, 0.5), atol=0.015)
    with_them, without = (
        beatquorum.analyze(tmp_path / "music/112.flac", weights=own) for own in (kept, None)
    )
    stored = beatquorum.open_store(store).tracks().sort_values("path")["confidence"].iloc[2]
    assert stored == pytest.approx(with_them.confidence) != without.confidence
    beatquorum.add_annotations(tmp_path / "music", store=store)
    done = beatquorum.train(store=store, steps=1)
    assert (done.before["f_measure"] > 0.95, done.adopted) == (True, False)
    assert (store / "model/neural.safetensors").read_bytes() == kept.read_bytes()
