"""Linear analysis of a loop: linearisation along its runs, stability, margins, passivity and compensators."""
