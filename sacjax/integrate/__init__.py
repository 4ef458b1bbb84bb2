"""A solver for hybrid differential equations, with events and adjoints. It knows no spacecraft."""
