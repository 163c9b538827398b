"""The dashboard, a read-only web page that follows studies as they run.

`source.py` reads the studies through a client, and `following.py` keeps a copy of each one that is
being viewed. `app.py` answers the page's requests from those copies, and `server.py` listens. Text
and tables reach the browser as HTML from `panels.py`. The scripts in `static/` draw the plots with
plotly.js, from the trials that `selection.py` picks.
"""
