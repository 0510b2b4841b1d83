"""All that makes weights: for `train`, which adapts them to a store, and for `make weights`.

`recipe` has the steps of the latter in order. docs/model.md describes both.
"""
