"""Tables, plots and HTML, from plain results."""
