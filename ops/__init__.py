"""Samples to features, as batched torch tensors on any device.

Tensors are float32, with the track on the first axis and time on the last. Tracks of unequal
length are padded with zeros, and `lengths` says where each one ends. No function here reads a
value back from the device, except `extract.to_host`. The modules `framing`, `settings` and
`features` do not import torch.
"""
