"""Earlier runs that a study begins with.

Theory of operation
-------------------
When a study begins, `folders` and `tables` read its `sources`, and `copying` makes their runs rows of this study:
its inputs, its formulas, each run once. They are written to `runs` before any other, under macro-replicate -1, and
`study.json` keeps their hash. From then on the copy alone counts, so the sources may change or go.

Every decision and every new seed depends on the whole copy. So it never grows, and a study whose copy is damaged goes
on only if the sources give the same rows again.
"""
