"""What reused runs are worth: after a moved bound, and in a sweep."""
