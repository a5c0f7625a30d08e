"""The one stepping path: cells, batches of them, and the states that they start from."""
