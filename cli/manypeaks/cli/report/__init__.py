"""One HTML file that shows what a study found."""
