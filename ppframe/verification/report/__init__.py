"""One self-contained HTML page that says how much better a forecast is, how sure that is, and why."""
