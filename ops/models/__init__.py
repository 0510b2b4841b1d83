"""The networks of the `neural` member, which hear the fine mel bands of `spectrum`.

`two_rates` is the one that ships, and `one_rate` runs weights that users trained with earlier
releases. `model` has what they share, and `weights` makes either from a file. docs/model.md says
how they were trained.
"""
