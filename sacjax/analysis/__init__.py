"""Linear analysis of a loop: linearisation, passivity, margins, preconditions and compensators."""
