"""docs/study.md, from clips that the networks never heard: python -m bench.study DATA WORK"""

import shutil
import sys
from collections import defaultdict
from pathlib import Path

import beatquorum
from beatquorum.app.research import findings
from beatquorum.flows import launch
from beatquorum.flows.request import Request
from beatquorum.storage.store import model
from beatquorum.storage.store.folder import StoreFolder
from beatquorum.training import recipe, recordings
from beatquorum.training.corpus import Corpus

PAGE = Path(__file__).resolve().parents[1] / "docs/study.md"
PAPERS_FIVE = ["beatroot", "ellis", "degara", "klapuri", "ibt"]


def write(corpus: Corpus) -> None:
    """Build a store in which each clip was heard by its own fold's network, and study it."""
    shutil.rmtree(store := corpus.work / "store", ignore_errors=True)
    by_fold = defaultdict(list)
    for recording in recordings.for_training(corpus.data):
        if recording.kind == recordings.CLIPS:
            by_fold[recording.fold].append(str(recording.file))
    for fold, files in by_fold.items():
        model.adopt(StoreFolder.create(store), recipe.frame_weights(corpus, fold).read_bytes())
        launch.run_plainly(Request(libraries=files, store=str(store)))
    model.adopt(StoreFolder(store), None)
    beatquorum.add_annotations(corpus.data / "clips", store=store)
    text = [
        "# The committee study\n\n`make weights` writes this page, from the clips of "
        "[accuracy.md](accuracy.md#the-folds) outside the test set, each heard by a network that "
        "was not trained on it. "
        "`beatquorum study --out PAGE.md` writes the same for any store. The paper's own five "
        "members come first, and then ours, with every table. "
        "[annotations.md](annotations.md#study) explains the columns.\n",
        findings.markdown(
            beatquorum.study(store=store, members=PAPERS_FIVE), level=2, detailed=False
        ),
        findings.markdown(beatquorum.study(store=store), level=2),
    ]
    PAGE.write_text("\n".join(text), "utf-8")


if __name__ == "__main__":
    write(Corpus(*(Path(name).resolve() for name in sys.argv[1:])))
