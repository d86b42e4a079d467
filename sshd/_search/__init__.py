"""One search for a saddle. Start reading at `loop`.

- The search: `find` takes the arguments, `loop` is the algorithm, `walk` and `step` move x,
  `monitor` judges the path, and `remedies` says what to do when it leads nowhere.
- The Hessian that a step uses: `curvature`, with the model in `secant`.
- The check of the last point: `check`, with its eigenpairs from `examine`, its tests of their
  signs from `probes`, and the declared symmetry's part in `modes`. `ending` makes the report,
  and `diagnosis` explains failures.
- What is known at one x: `point`, `tangent`, `hessian` and `preconditioner`; and the iterations
  of `spectrum`.
"""
