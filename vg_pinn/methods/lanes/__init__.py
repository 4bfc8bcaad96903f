"""Loops over a grid, compiled for the processor's vectors: with one problem in each lane, or with
successive nodes of one problem across the lanes.

A routine is a Python function of a back end and some arrays. With `writer.Writer` as the back end
it writes itself in LLVM IR, through the operators of `values`. With `eager.Eager` it runs on NumPy,
one problem at a time. `routine.Routine` chooses between them, and `fft` is written that way.
"""
