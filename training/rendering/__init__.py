"""Generated music for training, with its labels. `catalogue.render` makes it.

An excerpt depends only on its kind and its number, and is finished once its JSON file is there:

KIND/NUMBER.flac  30 s of mono sound, at the networks' rate.
KIND/NUMBER.npz   For each beat: `times_s`, and `places` and `bar_lengths`, which are 0 where the
                  bars are not known. Where there are notes, also the other columns of
                  `records.Beats`, `pitch_classes` and `bass` (`measures.harmony`), `is_held` and
                  `is_slowed`. `beatless_s` is [span, (start, end)], where there is known to be no
                  beat. All else before the first beat and after the last has no label.
KIND/NUMBER.json  The `kind`, a `song` to group by, how it was recorded, and the facts of
                  `measures`, whose evidence for the labels is taken from the notes as written.
                  Where nothing was usable it has `skipped`, and there are no other files.
"""
