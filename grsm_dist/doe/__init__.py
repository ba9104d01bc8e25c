"""The classic analysis of an experiment that is already done, from a table as people save it.

`files` gives rows of cells, `table` finds the header, `columns` gives each column its role, `model` fits and
`summary` interprets.
"""
