"""A small compiler that turns a formula for one row into a fast loop over many rows.

It knows nothing of options. A formula is a Python function of named columns, written with
`numerics.ops`. It becomes machine code in these steps, a module each:

    tracing       run the formula once on symbols, which records it as a `graph`
    derivatives   add the derivatives that it asks for to that graph
    elementary    rewrite exp, log, erfc and the like as polynomials, with `exponentials`
    schedule      group the operations into loops, and place their results in memory
    codegen       write those loops in LLVM IR, from `instructions` and `tiles`, for a `target`
    machine       have LLVM compile the IR, or read the code from the `cache`

`runner.Kernel` is the way in. It takes these steps and runs the result on `threads`. Where nothing
can be compiled, `interpreter` evaluates the graph with NumPy. See docs/method/kernel.md.
"""
