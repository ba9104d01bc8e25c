"""What people see of a study: pages, plots, exports, the progress bar, and the words in them."""
