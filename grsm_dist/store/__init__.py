"""The study folder. No other package knows its files.

Theory of operation
-------------------
A folder holds `study.json` (`manifest`), a copy of the simulator, and three tables. It stays sound through `kill -9`
and readable while it is written, on a file system or on S3, by four rules.

1. There is one writer, who holds the lock (`locks`; on S3, `lease`). Readers take none.
2. A file appears whole or not at all, and a table's files never change. Each append is a new Parquet *part*, whose
   name holds the appends that it covers and a checksum of its bytes (`parts`). So a gap or damage shows by itself.
3. Small parts are merged into one that covers their numbers, and are removed only then (`appender`). A reader passes
   over covered parts, and looks again if one goes meanwhile (`reader`).
4. Runs are written before iterations, and those before solutions (`writer`). They are read in the opposite order. So
   no row is ever seen without the rows that it was derived from.

A missing last part leaves no gap. A driver that stops in order therefore lists all parts in `study.json`.
Any operation can be repeated, and is while the storage has a fault that may pass (`patience`).
"""
