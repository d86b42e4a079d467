# book/chapters/NAME is a run of notebooks/NAME.ipynb: see book/contributing.md.
format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - file: book/dynamics
      - file: book/scheme
      - {file: book/chapters/table-1, title: "Table 1: index 1, case (a)"}
      - {file: book/chapters/table-2, title: "Table 2: index 1, case (b)"}
      - {file: book/chapters/table-3, title: "Table 3: index 2, case (c)"}
      - {file: book/chapters/table-4, title: "Table 4: index 2, case (d)"}
      - file: book/chapters/slopes
      - file: book/chapters/trajectories
      - file: book/try
  - caption: Is it true?
    chapters:
      - file: book/ledger
      - file: book/chapters/lemmas
      - file: book/chapters/theorem
      - file: book/chapters/explicit
      - file: book/chapters/proof
      - file: book/chapters/basins
      - file: book/chapters/unsaid
  - caption: "Beyond the paper: the scheme"
    chapters:
      - file: book/chapters/condensate
      - file: book/chapters/own_scheme
      - file: book/chapters/dimer
  - caption: "Beyond the paper: searches"
    chapters:
      - file: book/chapters/saddle
      - file: book/chapters/landscape
      - file: book/chapters/constraints
      - file: book/chapters/barriers
      - file: book/chapters/branches
  - caption: "Beyond the paper: applications"
    chapters:
      - file: book/chapters/thomson
      - file: book/chapters/vortices
      - file: book/chapters/nematic
  - caption: Use it
    chapters:
      - file: book/install
      - file: book/rerun
      - file: book/chapters/your_energy
      - file: book/derivatives
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/landscape-file
      - file: book/chapters/benchmark
      - file: book/contributing
      - file: book/references
