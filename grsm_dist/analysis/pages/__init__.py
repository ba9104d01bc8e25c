"""HTML: the report, the comparison and a notebook's summary. A page is one file, with no script and no request."""
