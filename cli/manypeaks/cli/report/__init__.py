"""Builds the report, one HTML file that shows what a study found.

`evidence.gather` reads the study, and `page.render` turns that into the file's text.
"""
