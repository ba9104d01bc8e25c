"""Sets several studies of one problem side by side."""
