"""The numbers behind the plots and pages. They come from the tables alone, never from one method's details."""
