"""The search for the best shallow tree under a budget and a floor."""
