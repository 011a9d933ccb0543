"""TRACE, FINRA's reports of US corporate bond trades: reading, cleaning, measuring and simulating them."""
