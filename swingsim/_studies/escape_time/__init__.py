"""How long a steady state lasts under noise, and what comes next."""
