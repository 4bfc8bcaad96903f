"""A compiler for row-wise formulas. It knows nothing of options.

A formula runs once on `graph.Node`s, with `tracing` as its back end, and `derivatives` extends
that trace. `elementary` rewrites its functions as arithmetic, `schedule` groups it into loops,
`codegen` writes those in LLVM's language, and `machine` compiles them, through `cache`.
`runner.Kernel` does all this and runs the result on threads, or falls back on `interpreter`.
"""
