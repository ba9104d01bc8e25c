"""Gives a function's runs a private likeness of the caller's folder to work in.

Theory of operation
-------------------
A function may read any file by a relative path, and write scratch files under fixed names, from Python or not. So
each simulator process works in a *mirror*: a temporary tree with the shape of the caller's folder.

1. A `snapshot` of the folder says what the mirror holds. Small files are copies, so that no code can write through
   to the real ones. Large files and crowded folders are links.
2. A `watch` tells which files a run opened or changed. If it touched none, that is one system call.
3. After a run that did, `folder` hands what it left to the real folder (`delivery`), puts the mirror back as it was,
   and reports the hash of each file that was only read. The driver stores those, and so notices a change.
4. Python announces each file that it opens. A link is then made private before anything is written to it. Compiled
   code can write through a link. The watch sees that, the link becomes a copy for good, and the run is made again.

A file is known by its real absolute path, and its place in the mirror is that path under the mirror's top.
"""
