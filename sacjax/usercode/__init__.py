"""Users' own source: importing it, capturing it for a results folder, and noticing when it changes."""
