"""Members that are not built in: finding their code, and running it where it can do no harm.

A member that is named runs in a process of its own, beside each worker or single-file caller. So
one that hangs, crashes or prints costs its own row of `candidates`, and loads its model once.
"""
