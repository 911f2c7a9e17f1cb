"""Results for people: summaries, figures and the HTML page."""
